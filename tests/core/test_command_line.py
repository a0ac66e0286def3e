import pandas as pd
import pytest

from carpy.cli import main

from ..support.shared import SHARED, needs_shared


def test_the_demo(tmp_path, capsys, st_louis_fit):
    assert main(["demo", "--out", str(tmp_path)]) == 0
    assert str(st_louis_fit) in capsys.readouterr().out
    written = pd.read_csv(tmp_path / "risk.csv")
    assert written.estimate.to_numpy() == pytest.approx(st_louis_fit.risk().estimate)
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


@needs_shared
def test_glasgow(tmp_path, capsys):
    files = [str(SHARED / "data/glasgow" / name) for name in ("pollutionhealth.csv", "zones.gpkg")]
    formula = "observed ~ offset(log(expected)) + jsa + price + pm10"
    options = ["--area", "IZ", "--time", "year", "--seed", "1", "--out", str(tmp_path)]
    assert main(["fit", *files, "--formula", formula, *options]) == 0
    assert "\nConverged" in capsys.readouterr().out
    assert len(pd.read_csv(tmp_path / "risk.csv")) == 1355
    summary = pd.read_csv(tmp_path / "summary.csv", index_col="parameter")
    assert summary.Mean["pm10"] == pytest.approx(0.0334, abs=0.001)
    assert (tmp_path / "map.png").exists()


@pytest.fixture
def command(tmp_path):
    (tmp_path / "table.csv").write_text("code,y,e\n007,3,2.5\n=A1,5,4.5\nc,9,7\n")
    (tmp_path / "edges.csv").write_text("a,b\n007,=A1\n=A1,c\n")
    files = [str(tmp_path / name) for name in ("table.csv", "edges.csv")]
    options = ["--area", "code", "--n-sample", "200", "--out", str(tmp_path / "out"), "--quiet"]
    return ["fit", *files, "--formula", "y ~ offset(log(e))", *options]


def test_settings_reach_the_model_and_ids_stay_text(command, tmp_path):
    assert main([*command, "--set", "rho=0.25", "--set", "prior_tau2=2,0.1"]) == 0
    assert pd.read_csv(tmp_path / "out/risk.csv").area.tolist() == ["007", "'=A1", "c"]
    assert pd.read_csv(tmp_path / "out/summary.csv", index_col=0).Mean["rho"] == 0.25


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (["--formula", "y ~ z"], "'z', which is not a column"),
        (["--model", "S.leroux"], "Did you mean 'S.CARleroux'"),
        (["--set", "rho"], "NAME=VALUE"),
        (["--set", "rh=1"], "Did you mean 'rho'"),
    ],
)
def test_bad_input_is_one_line_and_status_two(command, extra, message, capsys):
    assert main([*command, *extra]) == 2
    assert message in capsys.readouterr().err


def test_candidates_are_written_and_reported_and_their_names_stay_text(command, tmp_path):
    name = "=<b>$x_$"
    own = ["--set", f"candidates={ {name: [1, 1, 2]} }", "--set", "methods=[]"]
    assert main([*command, "--model", "S.CARadjacency", *own]) == 0
    written = pd.read_csv(tmp_path / "out/candidates.csv")
    assert written[["method", "k", "probability"]].values.tolist() == [[f"'{name}", 2, 1]]
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert ">=&lt;b&gt;$x_$</td>" in page and name not in page
    assert 'alt="Candidate clusterings: Each candidate' in page


def test_the_criteria_of_each_k_are_written_and_reported(command, tmp_path):
    assert main([*command, "--model", "S.CARkmeans", "--set", "K=2", "--n-cores", "1"]) == 0
    written = pd.read_csv(tmp_path / "out/candidates.csv")
    assert written.k.tolist() == [1, 2] and written.chosen.sum() == 1
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "The chosen k is ringed" in page and f">{written.DIC[1]:.1f}</td>" in page
