import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import sparse

import carpy
from carpy.graph.borders import highlight_borders

NAN = np.nan
ROW = geopandas.GeoDataFrame(
    {"name": list("abc")}, geometry=[shapely.box(i, 0, i + 1, 1) for i in range(3)], crs=27700
)
MATRIX = np.array([[NAN, 1, NAN], [1, NAN, 0], [NAN, 0, NAN]])


@pytest.mark.parametrize(
    "locations",
    [
        MATRIX,
        pd.DataFrame(MATRIX, list("abc"), list("abc"))[list("cab")],
        sparse.csr_array(([1.0, 1.0, 0.0, 0.0], ([0, 1, 1, 2], [1, 0, 2, 1]))),
        carpy.Graph.from_edges([("a", "b")], ids=list("abc")),
    ],
)
def test_finds_the_line(locations):
    lines = highlight_borders(locations, ROW, id="name")
    assert lines[["area1", "area2"]].to_numpy().tolist() == [["c", "b"]]
    assert lines.geometry[0].equals(shapely.LineString([(2, 0), (2, 1)]))
    assert lines.crs == ROW.crs


def test_a_graph_with_every_border_has_no_boundaries():
    assert highlight_borders(carpy.Graph.from_geodataframe(ROW, "name")).empty


@pytest.mark.parametrize(
    ("locations", "shapes", "message"),
    [
        (MATRIX, None, "polygons"),
        (MATRIX[:2, :2], ROW, "3 polygons"),
        (np.nan_to_num(MATRIX), ROW, "no NaN"),
        (carpy.Graph.from_edges([("a", "b")]), ROW, "id="),
        ("W", ROW, "matrix or a Graph"),
    ],
)
def test_bad_input(locations, shapes, message):
    with pytest.raises(carpy.InputError, match=message):
        highlight_borders(locations, shapes)
