"""Real example data, read from the files that libpysal installs. Nothing is downloaded."""

from __future__ import annotations

from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd

from .graph.graph import Graph


@dataclass(frozen=True)
class Dataset:
    """A table, its map, and the columns that join them."""

    data: pd.DataFrame
    graph: Graph
    area: str
    time: str | None
    source: str


def _example(*parts: str) -> Path:
    # Found without importing libpysal, whose examples module can go to the network.
    spec = find_spec("libpysal")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("The example data come with libpysal: pip install libpysal")
    return Path(spec.origin).parent.joinpath("examples", *parts)


def _shapes(*parts: str) -> Any:
    import geopandas

    return geopandas.read_file(_example(*parts))


def _with_expected(panel: pd.DataFrame, cases: str, at_risk: str) -> pd.DataFrame:
    """Expected counts at the overall rate of all areas and periods."""
    return panel.assign(expected=panel[at_risk] * panel[cases].sum() / panel[at_risk].sum())


def st_louis() -> Dataset:
    """Homicides in 78 counties around St Louis, in three periods from 1979 to 1993.

    Columns: fips, county, period, homicides, person_years, deprivation, police_spending, expected.
    """
    counties = _shapes("stl", "stl_hom.shp").set_crs("EPSG:4269", allow_override=True)
    waves = {"1979-84": ("7984", 80, 77), "1984-88": ("8488", 85, 82), "1988-93": ("8893", 90, 87)}
    panel = pd.concat(
        pd.DataFrame(
            {
                "fips": counties["FIPS"],
                "county": counties["NAME"] + ", " + counties["STATE_NAME"],
                "period": period,
                "homicides": counties[f"HC{years}"].astype(int),
                "person_years": counties[f"PO{years}"].astype(int),
                "deprivation": counties[f"RDAC{census}"],
                "police_spending": counties[f"PE{budget}"],
            }
        )
        for period, (years, census, budget) in waves.items()
    ).reset_index(drop=True)
    return Dataset(
        _with_expected(panel, "homicides", "person_years"),
        Graph.from_geodataframe(counties, id="FIPS"),
        "fips",
        "period",
        "Messner, Anselin, Hawkins, Deane, Tolnay and Baller (2000), prepared by Luc Anselin",
    )


def north_carolina() -> Dataset:
    """Sudden infant deaths in 100 counties, in the periods that start in 1974 and 1979.

    Columns: fips, county, period, deaths, births, nonwhite_share, expected.
    """
    counties = _shapes("sids2", "sids2.shp").set_crs("EPSG:4267", allow_override=True)
    panel = pd.concat(
        pd.DataFrame(
            {
                "fips": counties["FIPS"],
                "county": counties["NAME"],
                "period": 1900 + year,
                "deaths": counties[f"SID{year}"].astype(int),
                "births": counties[f"BIR{year}"].astype(int),
                "nonwhite_share": counties[f"NWBIR{year}"] / counties[f"BIR{year}"],
            }
        )
        for year in (74, 79)
    ).reset_index(drop=True)
    return Dataset(
        _with_expected(panel, "deaths", "births"),
        Graph.from_geodataframe(counties, id="FIPS"),
        "fips",
        "period",
        "Cressie (1993)",
    )


def georgia() -> Dataset:
    """The 1990 census in Georgia's 159 counties.

    Columns: fips, population, and the percentages rural, graduates, elderly, foreign_born,
    poverty and black.
    """
    counties = _shapes("georgia", "G_utm.shp")
    names = {
        "AreaKey": "fips",
        "TotPop90": "population",
        "PctRural": "rural",
        "PctBach": "graduates",
        "PctEld": "elderly",
        "PctFB": "foreign_born",
        "PctPov": "poverty",
        "PctBlack": "black",
    }
    if counties["AreaKey"].duplicated().any():  # some versions store each island on its own row
        counties = counties.dissolve("AreaKey", as_index=False)
    return Dataset(
        pd.DataFrame(counties[list(names)]).rename(columns=names),
        Graph.from_geodataframe(counties, id="AreaKey"),
        "fips",
        None,
        "Fotheringham, Brunsdon and Charlton (2002)",
    )
