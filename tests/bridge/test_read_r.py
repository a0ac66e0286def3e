"""Files that R wrote (see files/make.R), read with no R."""

import gzip
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import carpy
from r_compat import RResult, cross_validate, read_r

from .support import in_r

FILES = Path(__file__).with_name("files")


def stored(name):
    return read_r(FILES / "objects.RData", name)


@pytest.fixture(scope="module")
def saved():
    return read_r(FILES / "fits.rds")


def test_a_data_frame_keeps_its_types_and_missing_values():
    expected = {
        "count": [1, np.nan, 3],
        "rank": [3, 2, 1],
        "rate": [0.5, np.nan, 2],
        "flag": pd.array([True, None, False]),
        "name": ["Ayr", None, "Mòr"],
        "id": ["7", None, "1e+05"],
        "kind": pd.Categorical(["b", None, "a"], ["b", "a", "c"]),
        "grade": pd.Categorical(["lo", "hi", "lo"], ["lo", "hi"], ordered=True),
        "y.a": [1, 2, 3],
        "y.b": [4, 5, 6],
    }
    table = stored("table")
    assert table.pop("day").dt.strftime("%F").fillna("").tolist() == [
        "2020-02-29",
        "",
        "1960-01-01",
    ]
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected))


def test_an_sf_layer_keeps_holes_parts_and_coordinate_system():
    zones = stored("zones")
    assert zones.crs.to_epsg() == 27700 and zones.active_geometry_name == "shape"
    assert zones.area.tolist() == [0.75, 1, 2, 1]
    assert carpy.Graph.from_geodataframe(zones, "code").edges.equals(stored("nb").edges)


def test_other_shapes():
    assert [shape.wkt for shape in stored("marks")] == [
        "POINT (1 2)",
        "LINESTRING (0 0, 1 0, 1 1, 0 1, 0 0)",
        "POLYGON EMPTY",
        "GEOMETRYCOLLECTION (MULTIPOINT ((0 0), (1 0)))",
    ]


def test_neighbour_lists_and_their_matrix_keep_ids_and_islands():
    for graph in (stored("nb"), carpy.Graph.from_matrix(stored("W"))):
        assert graph.edges.to_numpy().tolist() == [["01", "02", 1], ["02", "03", 1]]
        assert graph.isolates.tolist() == ["04"]


def test_weights_are_those_from_before_row_standardising():
    assert stored("weighted").edges.weight.tolist() == [2, 5]
    for name, weights in (("rows", [1, 1]), ("weighted_rows", [2, 5])):
        with pytest.warns(carpy.CarpyWarning, match="style 'W'"):
            assert stored(name).edges.weight.tolist() == weights


def test_asymmetric_neighbours_come_back_as_a_matrix():
    with pytest.warns(carpy.CarpyWarning, match="sparse matrix, not a Graph.*not symmetric"):
        assert stored("nearest").indices.tolist() == [1, 0, 1, 2]


def test_matrices_and_lists():
    assert stored("plain").tolist() == [[1, 3, 5], [2, 4, 6]]
    assert stored("sparse").toarray().tolist() == [[1, 2, 0], [2, 0, 0], [0, 0, 0]]
    settings = stored("settings")
    assert settings.pop("prior").to_dict() == {"shape": 1, "scale": 0.01}
    assert settings == {"rho": 0.5, "f": "y ~ log(x)", "nothing": None}


def test_a_function_does_not_cost_the_rest_of_a_workspace():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        objects = read_r(FILES / "objects.RData")
    assert len(objects) == 15 and objects["bytes"].tolist() == [1, 255]
    assert any(str(warning.message).startswith("action is a function") for warning in caught)


@pytest.mark.parametrize(
    "options", ["compress = FALSE", "compress = 'bzip2'", "version = 2", "ascii = TRUE"]
)
def test_each_way_of_saving(r, tmp_path, options):
    path = tmp_path / "table.rds"
    in_r(f"saveRDS(data.frame(a = 4:2, row.names = c('p', 'q', 'r')), x, {options})", str(path))
    assert read_r(path)["a"].to_dict() == {"p": 4, "q": 3, "r": 2}


def test_bad_files_get_a_clear_error(tmp_path):
    whole = gzip.decompress((FILES / "objects.RData").read_bytes())
    for contents in (b"", b"a,b\n1,2\n", whole[:500], gzip.compress(whole)[:500]):
        (tmp_path / "bad.rds").write_bytes(contents)
        with pytest.raises(carpy.InputError, match=r"as an \.rds or \.RData file"):
            read_r(tmp_path / "bad.rds")
    with pytest.raises(carpy.InputError, match="No such file"):
        read_r(tmp_path / "absent.rds")
    with pytest.raises(carpy.InputError, match="Did you mean 'zones'"):
        stored("zone")
    with pytest.raises(carpy.InputError, match="one unnamed object"):
        read_r(FILES / "fits.rds", "fits")


def test_saved_fits_are_recognised(saved):
    assert all(isinstance(fit, RResult) for fit in saved["fits"].values())
    assert [fit.name for fit in saved["fits"].values()] == [
        *("S.CARleroux", "S.CARbym", "S.CARdissimilarity", "S.CARlocalised", "MVS.CARleroux"),
        *("ST.CARar", "ST.CARsepspatial", "ST.CARadaptive"),
    ]
    bym, mvs = saved["fits"]["bym"], saved["fits"]["mvs"]
    assert (bym.family, bym.formula, bym.formula_omega) == ("zip", "y ~ offset(log(e)) + x", "~x")
    assert bym.samples["psi"].shape == (30, 9) and bym.samples["Y"].shape == (30, 0)
    np.testing.assert_allclose(mvs.response, saved["panel"][["y", "z"]][:9])
    assert "Leroux MCAR" in str(mvs) and not mvs.converged


def test_each_summary_row_is_traced_to_its_draws(saved):
    for fit in saved["fits"].values():
        for source, mean in zip(fit.sources, fit.summary_results["Mean"], strict=True):
            found = fit.samples[source[0]][:, source[1]].mean() if source else 0.5
            assert found == pytest.approx(mean, abs=5e-5), fit.name


def call_of(saved):
    graph = carpy.Graph(saved["W"], range(1, 10))
    data = saved["panel"].sample(frac=1, random_state=0)
    return {"data": data, "W": graph, "area": "id", "time": "year"}


def test_a_saved_fit_joins_its_data_in_any_order(saved):
    result, arguments = saved["fits"]["ar"], call_of(saved)
    fit = result.to_fit(**arguments)
    np.testing.assert_array_equal(fit.fitted_values.sort_index(), result.fitted_values)
    np.testing.assert_allclose(fit.risk()["estimate"], result.fitted_values / 20)
    assert list(fit.summary_results.index) == list(result.summary_results.index)
    fixed = saved["fits"]["leroux"].to_fit(data=saved["panel"][:9], W=saved["W"])
    assert fixed.summary_results.loc["rho", "Mean"] == 0.5


def test_r_s_fit_can_be_kept_in_carpy_s_format(saved, tmp_path):
    fit = saved["fits"]["ar"].to_fit(**call_of(saved))
    fit.save(tmp_path / "fit.nc")
    loaded = carpy.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.tables["r_summary"], fit.r_summary)
    # These are computed afresh from R's draws, so they also check carpy's formulas against R's.
    pd.testing.assert_series_equal(loaded.modelfit, fit.modelfit)
    pd.testing.assert_frame_equal(loaded.residuals, fit.residuals)


def test_a_saved_fit_refuses_other_data(saved):
    arguments = call_of(saved)
    data = arguments["data"]
    for changed, what in (
        (data.assign(id=10 - data.id), "response"),
        (data.assign(x=-data.x), "cov"),
    ):
        with pytest.raises(carpy.InputError, match=f"differ in their {what}"):
            saved["fits"]["ar"].to_fit(**arguments | {"data": changed})


def test_a_saved_fit_can_be_cross_validated(saved):
    result = saved["fits"]["ar"]
    arguments = call_of(saved) | {"family": "poisson", "AR": 2, "seed": 1, "verbose": False}
    report = cross_validate("ST.CARar", result.formula, r_fit=result, **arguments)
    assert report.verdict == "R has not converged"
    np.testing.assert_allclose(report.parameters["R"]["x"], result.coef()["x"])
