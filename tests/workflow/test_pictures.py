"""The pictures show the fit's numbers, and the report works in a browser with no network."""

import csv
import html
import json
import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib import colormaps
from matplotlib.colors import to_hex, to_rgba

from carpy import InputError, load
from carpy.cli.output import write_csv
from carpy.plots.candidates import plot_candidates
from carpy.plots.graphs import plot_graph
from carpy.plots.style import NO_DATA
from carpy.results.mixture import classify_risk
from tests.support.maps import awkward_graph, panel
from tests.workflow.examples import quick_fit, town

MARKUP = "</script><b id=\"injected\">$x_$ & 'é'"
GRAPH = town(MARKUP)


@pytest.fixture(scope="module")
def fit():
    """With classes that widen over time, and boundaries in the first and last periods."""
    fit = quick_fit(graph=GRAPH, data=panel(GRAPH, 4).drop(index=5))
    cells = fit.observations.cells
    clusters = cells.table().assign(
        cluster=1 + (cells.area <= cells.period), probability=1, patch=0
    )
    boundaries = pd.DataFrame(
        [(MARKUP, "t01", 2001, 0.99), ("t01", "t02", 2004, 0.6), ("t02", "t03", 2004, 0.1)],
        columns=["area1", "area2", "time", "probability"],
    )
    tables = {"clusters": clusters[::-1], "boundaries": boundaries.assign(size=0.5)}
    return replace(fit, tables=tables)


def colours(figure, panel=0):
    return figure.axes[panel].collections[0].get_facecolors()


def test_the_risk_scale_is_shared_and_centred_on_one(fit):
    figure = fit.plot_map()
    log_risk = np.log(fit.risk().estimate.to_numpy().reshape(4, -1))
    expected = colormaps["RdBu_r"](0.5 + 0.5 * log_risk[2] / np.nanmax(abs(log_risk)))
    np.testing.assert_allclose(colours(figure, 2), expected, atol=0.02)
    assert tuple(colours(figure)[5]) == to_rgba(NO_DATA)
    assert [axis.get_title() for axis in figure.axes[:4]] == ["2001", "2002", "2003", "2004"]


def test_exceedance_and_cluster_maps(fit):
    above = fit.risk(1.2).exceedance.to_numpy()[-13:]
    figure = fit.plot_map("exceedance", time=2004, threshold=1.2)
    np.testing.assert_allclose(colours(figure), colormaps["YlOrBr"](above))
    shown = colours(fit.plot_map("clusters", time=[2001, 2003]), 1)
    assert (shown == shown[0]).all(axis=1).tolist() == [True] * 3 + [False] * 10


def test_the_legend_gives_the_range_of_a_class_over_the_periods_drawn(fit):
    def legend(fit, time):
        return [key.get_text() for key in fit.plot_map("clusters", time=time).legends[-1].texts]

    risk = fit.risk().estimate.to_numpy().reshape(4, -1)
    means = [risk[t, : t + 1].mean() for t in range(4)]
    assert legend(fit, None)[1] == f"2 ({min(means):.3g} to {max(means):.3g})"
    assert legend(fit, [2002, 2003])[1] == "2 ({:.3g} to {:.3g})".format(*sorted(means[1:3]))
    assert legend(fit, 2004)[1] == f"2 ({means[3]:.3g})"
    late = fit.tables["clusters"].assign(cluster=lambda t: t.cluster.where(t.time > 2001, 1))
    assert legend(replace(fit, tables={"clusters": late}), 2001)[1] == "2 (none shown)"


def test_classes_of_any_fit_can_be_saved_and_mapped(fit, tmp_path):
    classify_risk(replace(fit, tables={})).save(tmp_path / "fit.nc")
    shown = colours(load(tmp_path / "fit.nc").plot_map("clusters", time=2001))
    assert (shown == to_rgba(NO_DATA)).all(axis=1).tolist() == [i == 5 for i in range(13)]


def test_boundaries_are_drawn_on_their_borders_in_their_periods(fit):
    def borders(figure, panel):
        lines = figure.axes[panel].collections[2::2]  # each lies on its white edge
        return [sorted(map(tuple, piece)) for pen in lines for piece in pen.get_segments()]

    figure = fit.plot_map("boundaries")
    assert borders(figure, 0) == [[(1000, 0), (1000, 1000)]]
    assert borders(figure, 1) == []
    assert borders(figure, 3) == [[(2000, 0), (2000, 1000)]]
    assert len(borders(fit.plot_map(cutoff=0.05), 3)) == 2
    assert borders(fit.plot_map(boundaries=False), 0) == []
    with pytest.raises(InputError, match="does not estimate boundaries"):
        replace(fit, tables={}).plot_map("boundaries")


def test_the_trend_plot(fit):
    figure = fit.plot_trend(MARKUP)
    average, area = (line.get_ydata() for line in figure.axes[0].lines[:2])
    np.testing.assert_allclose(average, fit.trend().estimate)
    np.testing.assert_allclose(area, fit.risk().estimate[::13])
    figure.canvas.draw()  # fails if the label is taken for mathematics


def test_the_graph_plot_shows_components_and_islands():
    graph = awkward_graph()
    figure = plot_graph(graph, np.random.default_rng(1).random((19, 2)))
    keys = [text.get_text() for text in figure.legends[0].get_texts()]
    assert keys == ["12 connected areas", "6 connected areas", "1 with no neighbours"]
    assert len(figure.axes[0].collections[0].get_segments()) == graph.n_edges
    assert [text.get_text() for text in figure.axes[0].texts] == ["isle"]
    with pytest.raises(InputError, match="coords="):
        plot_graph(graph)


def test_a_long_name_does_not_squeeze_the_heat_map():
    def width(name):
        figure = plot_candidates(pd.DataFrame({"method": name, "k": range(10), "probability": 0.1}))
        figure.canvas.draw()
        return figure.axes[0].bbox.width

    assert width(f"{MARKUP} health board areas, as revised") > 0.9 * width("ward")


def test_exported_names_stay_text(tmp_path):
    names = ["=1+1", "+44", "-a", "@b", " =c", "Añana\r=d"]
    write_csv(pd.DataFrame({"area": names, "x": -1.5}), tmp_path / "out.csv")
    with open(tmp_path / "out.csv", encoding="utf-8-sig", newline="") as stream:
        rows = list(csv.reader(stream))[1:]
    assert rows == [[f"'{name}", "-1.5"] for name in names[:5]] + [[names[5], "-1.5"]]


@pytest.fixture(scope="module")
def report(fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    fit.report(path, title=MARKUP, names={"T02": "Leith <i>"})
    return path


def test_the_report_is_self_contained_and_frank(report, st_louis_fit):
    page = report.read_text(encoding="utf-8")
    assert not re.search(r"https?:|<link|@import|url\(|src=\"(?!data:)", page)
    assert "<b id=" not in page and "<i>" not in page
    assert "did not converge. Do not publish" in page
    assert "The fit converged" in st_louis_fit.interactive_map().html


@pytest.mark.slow
def test_the_counts_can_be_left_out():
    data = panel(town(), 4).assign(expected=1e5)
    fit = quick_fit(data=data.assign(poisson=123_456 + 1000 * np.arange(52)), n_sample=20)
    count = re.compile(r"174,?456|Pearson")
    assert count.search(fit.interactive_map().html)
    assert not count.search(re.sub(r'base64,[^"]*', "", fit.report(counts=False).html))


DRIVE = """
<script>
const get = (id) => document.getElementById(id);
const set = (id, value) => { get(id).value = value; get(id).dispatchEvent(new Event("input")); };
const areas = [...get("areas").children];
const fills = () => areas.map((area) => area.getAttribute("fill"));
const drawn = () => [...get("lines").children].map((line) => line.getTotalLength() > 0);
const seen = { last: fills(), lastLines: drawn(), width: areas[0].getBoundingClientRect().width };
set("period", 0);
Object.assign(seen, { first: fills(), firstLines: drawn(), period: get("period-name").value });
areas[0].dispatchEvent(new MouseEvent("click", { bubbles: true }));
seen.clicked = get("details").innerText;
set("find", "leith");
seen.found = get("details").innerText;
get("zoom-in").click();
seen.zoomed = areas[0].getBoundingClientRect().width;
set("layer", get("layer").options[2].value);
seen.legend = get("legend").innerText;
addEventListener("load", () => {
  seen.images = [...document.images].map((image) => image.naturalWidth);
  Object.assign(seen, { injected: !!get("injected"), title: document.title });
  document.body.textContent = JSON.stringify(seen);
});
</script>
"""


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")
def test_the_report_in_a_browser(fit, report, tmp_path):
    driven = tmp_path / "driven.html"
    driven.write_bytes(report.read_bytes().replace(b"</body>", DRIVE.encode() + b"</body>"))
    command = [
        *("chromium", "--headless", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage"),
        *("--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"),
        *(f"--user-data-dir={tmp_path / 'profile'}", "--enable-logging=stderr"),
        *("--dump-dom", driven.as_uri()),
    ]
    run = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300, check=True)
    assert "CONSOLE" not in run.stderr  # script errors, and anything that the page tried to fetch
    seen = json.loads(html.unescape(re.search(r"<body>(.*)</body>", run.stdout, re.S)[1]))

    figure = fit.plot_map()
    for key, index in (("first", 0), ("last", 3)):
        shown = [to_rgba(colour) for colour in seen[key]]
        np.testing.assert_allclose(shown, colours(figure, index), atol=0.04)
    assert seen["first"][5] == to_hex(NO_DATA) and seen["period"] == "2001"
    assert (seen["firstLines"], seen["lastLines"]) == ([False, True], [True, False])
    risk = fit.risk().iloc[0]
    assert seen["clicked"].startswith(MARKUP)
    numbers = re.search(r"risk: (\S+) \(95% interval (\S+) to (\S+)\)", seen["clicked"]).groups()
    assert list(map(float, numbers)) == pytest.approx([risk.estimate, risk.lower, risk.upper], 0.01)
    assert seen["found"].startswith("Leith <i> (t02)") and seen["legend"].startswith("Class")
    assert seen["zoomed"] == pytest.approx(2 * seen["width"], rel=0.02) and seen["width"] > 20
    assert len(seen["images"]) == 6 and min(seen["images"]) > 300
    assert seen["title"] == MARKUP and not seen["injected"]
