"""`carpy fit` on an analyst's own files."""

import pandas as pd
import pytest

from carpy.cli import main


@pytest.fixture(scope="module")
def run(tmp_path_factory, st_louis):
    folder = tmp_path_factory.mktemp("own")
    pairs = st_louis.graph.edges[["area1", "area2"]]
    ("0" + pairs).to_csv(folder / "pairs.csv", index=False)

    def run(content, *options):
        (folder / "data.csv").write_bytes(content)
        files = [str(folder / name) for name in ("data.csv", "pairs.csv")]
        model = ["--formula", "homicides ~ offset(log(expected)) + deprivation", "--area", "fips"]
        length = ["--time", "period", "--n-sample", "60", "--seed", "1", "--quiet"]
        status = main(["fit", *files, *model, *length, "--out", str(folder / "out"), *options])
        return status or pd.read_csv(folder / "out" / "risk.csv", dtype={"area": str})

    return run


@pytest.mark.slow
def test_a_messy_table_gives_the_clean_results(run, st_louis):
    data = st_louis.data
    clean = run(data.assign(fips="0" + data.fips).to_csv(index=False).encode())
    messy = data.assign(homicides=data.homicides.astype(object).replace(0, "-"))
    messy = messy.sample(frac=1, random_state=1).rename(columns=lambda name: f"{name.upper()} ")
    text = "Homicides\n\n" + messy.to_csv(index=False, sep=";", decimal=",")
    pd.testing.assert_frame_equal(run(text.encode("utf-16"), "--replace=-=0"), clean)
    assert clean.area[0].startswith("0")


def test_a_word_in_a_covariate_stops_the_command(run, st_louis, capsys):
    data = st_louis.data.astype({"deprivation": object})
    data.loc[5, "deprivation"] = "high"
    assert run(data.to_csv(index=False).encode()) == 2
    assert "'high' on line 7" in capsys.readouterr().err
