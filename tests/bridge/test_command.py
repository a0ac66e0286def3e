"""carpy validate"""

import pandas as pd
import pytest

import carpy.cli
import r_compat
from carpy.cli import validate

from ..support import maps
from .support import GRAPH, small_call


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.setattr(carpy.cli, "COMMANDS", (validate,))
    monkeypatch.chdir(tmp_path)
    small_call()["data"].to_csv("cases.csv", index=False)
    GRAPH.edges.to_csv("edges.csv", index=False)
    formula = "poisson ~ offset(log(expected)) + x"
    common = ["validate", "cases.csv", "edges.csv", "--formula", formula, "--area", "id"]
    return lambda *options: carpy.cli.main([*common, "--seed", "1", "--quiet", *options])


def test_it_runs_r_and_writes_the_comparison(carbayes, command, capsys, tmp_path):
    assert command("--burnin", "20", "--n-sample", "60") == 3
    printed, folder = capsys.readouterr().out, tmp_path / "carpy-validation"
    assert "Verdict: R has not converged" in printed
    assert (folder / "report.txt").read_text() in printed
    assert set(pd.read_csv(folder / "parameters.csv").parameter) > {"x", "tau2", "rho"}
    assert pd.read_csv(folder / "fitted.csv").area.tolist() == list(GRAPH.ids)
    assert (folder / "comparison.png").stat().st_size > 10_000


def test_the_exit_status_follows_the_verdict(command):
    r_compat.write_r(carpy.S.CARleroux(**small_call(seed=2, data=maps.panel(GRAPH))), "saved.rds")
    assert command("--r-fit", "saved.rds") == 0
    assert command("--r-fit", "saved.rds", "--set", "prior_tau2=2,2") == 1


def test_without_r_it_says_what_to_install(command, capsys, monkeypatch):
    monkeypatch.setattr(r_compat.session, "interface", r_compat.session.interface.__wrapped__)
    monkeypatch.setenv("R_HOME", "nowhere")
    assert command() == 2
    assert "Install R" in capsys.readouterr().err
