"""Every map format gives the same graph, or a message with the cause."""

import shutil
import warnings

import geopandas
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from carpy import CarpyWarning, Graph, InputError
from carpy.graph import files
from carpy.graph.geometry import shared_borders

pytestmark = pytest.mark.filterwarnings("error::carpy.CarpyWarning")
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=60)

IDS = ["01", "02", "03", "09"]  # three in a row, and an island
PAIRS = {("01", "02"), ("02", "03")}


def squares(gap=0.0, ids=IDS):
    boxes = [shapely.box(x, 0, x + 1000 - gap, 1000) for x in (0, 1000, 2000, 9000)]
    return geopandas.GeoDataFrame({"municipality": ids}, geometry=boxes, crs="EPSG:25830")


def pairs(graph):
    return {tuple(sorted(pair)) for pair in zip(graph.edges.area1, graph.edges.area2, strict=True)}


def from_text(folder, name, content):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return Graph.from_file(folder / name)


@pytest.mark.filterwarnings("ignore:.*(Column names longer|Normalized/laundered)")
@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson", ".zip", ".parquet", "UTF-16"])
def test_polygon_formats(tmp_path, suffix):
    shapes = squares(ids=[f"{name} " for name in IDS]).rename(
        columns={"municipality": "MUNICIPALITY"}
    )
    path = tmp_path / f"map{suffix}"
    if suffix == ".zip":
        shapes.to_file(tmp_path / "parts", driver="ESRI Shapefile")
        shutil.make_archive(tmp_path / "map", "zip", tmp_path / "parts")
    elif suffix == ".parquet":
        shapes.to_parquet(path)
    elif suffix == "UTF-16":
        (path := tmp_path / "map.JSON").write_text(shapes.to_json(), "utf-16")
    else:
        shapes.to_file(path)
    graph = Graph.from_file(path, id="municipality")
    assert list(graph.ids) == IDS and pairs(graph) == PAIRS and graph.geometry is not None


LISTS = {
    "old.gal": "4\n01 1\n02\n02 2\n01 03\n03 1\n02\n09 0\n\n",
    "new.GAL": "0 4 map code\r\n09 0\r\n\r\n02 2\r\n03 01\r\n01 1\r\n02\r\n03 1\r\n02\r\n",
    "inla.graph": "4\n01 1 02\n02 2 01 03\n03 1 02\n09 0\n",
    "inla.txt": "4\n01 1 02\n02 2 01 03\n03 1 02\n09 0\n",
    "header.csv": "area1,area2\n01,02\n02,03\n09,\n",
    "bare.csv": "01,02\n02,03\n09\n",
    "both ways.tsv": "county\tadjacent\n01\t02\n02\t01\n 02\t03\n03\t02\n09\t\n".encode("utf-16"),
    "titled.csv": "Neighbours\n\nfrom;to;weight\n01;02;1,0\n02;03;1\n09;09;0\n",
    "from R.csv": '"","from","to"\n"1","01","02"\n"2","02","03"\n"3","09",""\n',
    "spaces.edges": "# pairs\n01  02\n02 03\n09\n",
    "matrix.csv": ",02,01,03,09\n01,1,0,0,0\n02,0,1,1,0\n03,1,0,0,0\n09,0,0,0,0\n",
}


@pytest.mark.parametrize("name", LISTS)
def test_neighbour_formats(tmp_path, name):
    graph = from_text(tmp_path, name, LISTS[name])
    assert list(graph.ids) == IDS and pairs(graph) == PAIRS and (graph.edges.weight == 1).all()


def test_edge_lists_in_workbooks_and_parquet_keep_their_weights(tmp_path):
    edges = pd.DataFrame({"area1": [1, 2], "area2": [2, 10], "weight": [0.5, 2.0]})
    edges.to_excel(tmp_path / "edges.xlsx", index=False)
    edges.to_parquet(tmp_path / "edges.parquet")
    for name in ("edges.xlsx", "edges.parquet"):
        pd.testing.assert_frame_equal(Graph.from_file(tmp_path / name).edges, edges)


def test_two_spellings_do_not_make_two_areas(tmp_path):
    with pytest.warns(CarpyWarning, match="same area: Leith = LEITH"):
        graph = from_text(tmp_path, "e.csv", "from,to\nLeith,Govan\nLEITH,Oban\nLeith,Ayr\n")
    assert graph.degrees["Leith"] == 3


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.gal", "3\na 1\nb\nb 1\na\n", "declares 3 areas but lists 2"),
        ("a.gal", "2\na 1\nb\nb 2\na\n", "ends within the neighbours of area b"),
        ("a.gal", "2\na 1\nb\nb 0\n", r"not symmetric.*\(a, b\)"),
        ("a.gal", "2\na 0\na 0\n", "repeated: a"),
        ("a.graph", "2\n1 1 3\n2 0\n", "no entry of their own: 3"),
        ("a.graph", "", "number of areas"),
        ("a.csv", "from,to,distance\na,b,3.5\n", "third column is 'distance'"),
        ("a.csv", "Leith,Govan\nOban,Ayr\n", "could be column names or a pair"),
        ("a.csv", "from,to\na,b\nb,c,d,e\n", "Line 3"),
        ("a.csv", "a,b,1\nb,c,NA\n", "'NA' on line 2"),
        ("a.gpkg", "not a map", "damaged, or is not a map"),
        ("a.geojson", '{"type": "FeatureColl', "damaged, or is not a map"),
        ("a.shp", "", "'a.shx' is missing"),
        ("a.pdf", "", "not a map format"),
    ],
)
def test_a_faulty_file_is_refused_with_the_cause(tmp_path, name, content, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        from_text(tmp_path, name, content)


def test_layers_ids_and_limits(tmp_path, monkeypatch):
    path = tmp_path / "map.gpkg"
    squares().to_file(path, layer="towns")
    squares()[:2].to_file(path, layer="regions")
    with pytest.raises(InputError, match="several layers: 'towns', 'regions'"):
        Graph.from_file(path)
    assert len(Graph.from_file(path, layer="regions")) == 2
    with pytest.raises(InputError, match=r"no column 'code'.*municipality"):
        Graph.from_file(path, "code", layer="towns")
    monkeypatch.setattr(files, "MAX_AREAS", 3)
    with pytest.raises(InputError, match="more than 3 areas"):
        Graph.from_file(path, layer="towns")


def test_hairline_gaps_are_noticed_and_snapping_closes_them(tmp_path):
    path = tmp_path / "map.gpkg"
    squares(gap=0.1).to_file(path)
    with pytest.warns(CarpyWarning, match=r"\(01, 02\), \(02, 03\).*snap=0.2"):
        assert Graph.from_file(path, "municipality").n_edges == 0
    graph = Graph.from_file(path, "municipality", snap=0.2, rook=True)
    assert pairs(graph) == PAIRS
    borders = shared_borders(graph.geometry, *graph.edge_positions[:2])
    assert shapely.length(borders) == pytest.approx([1000, 1000], abs=1)
    with pytest.raises(InputError, match=r"wider than a typical area.*degrees"):
        Graph.from_geodataframe(squares().to_crs(4326), snap=5)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("graphs")


@seeded
@given(
    links=st.sets(st.tuples(st.integers(1, 12), st.integers(1, 12)), max_size=20),
    spelling=st.sampled_from(["{}", "{:03}", "S{}"]),
    data=st.data(),
)
def test_any_graph_reads_back_from_any_order_of_rows(folder, links, spelling, data):
    links = {tuple(map(spelling.format, sorted(link))) for link in {*links, (1, 2)}}
    nodes = sorted({node for link in links for node in link})
    links = sorted(link for link in links if link[0] != link[1])
    near = {a: [b for b in nodes if (a, b) in links or (b, a) in links] for a in nodes}
    rows = [f"{a},{b}" for a, b in links] + [a for a in nodes if not near[a]]
    contents = {"g.csv": data.draw(st.permutations(rows))}
    for name, layout in (("g.gal", "{} {}\n{}"), ("g.graph", "{} {} {}")):
        entries = [layout.format(a, len(near[a]), " ".join(near[a])) for a in nodes]
        contents[name] = [str(len(nodes)), *data.draw(st.permutations(entries))]
    for name, lines in contents.items():
        graph = from_text(folder, name, "\n".join(lines))
        assert [str(area) for area in graph.ids] == sorted(
            nodes, key=int if spelling == "{}" else str
        )
        assert {frozenset(map(str, pair)) for pair in pairs(graph)} == set(map(frozenset, links))


@settings(seeded, max_examples=300)
@given(
    st.lists(st.sampled_from([*'0123 \n\n,,;"#a-', "1.5", "from", "weight"]), max_size=25),
    st.sampled_from(["g.gal", "g.csv", "g.txt"]),
)
def test_any_text_gives_a_graph_or_an_input_error(folder, parts, name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CarpyWarning)
        try:
            graph = from_text(folder, name, "".join(parts))
        except InputError as error:
            assert name in str(error)
        else:
            assert (graph.to_dense() == graph.to_dense().T).all()
