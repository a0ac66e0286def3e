import datetime
import json
import subprocess
import sys
import time
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray
from scipy import sparse

from carpy import CarpyWarning, InputError
from carpy.archive import container
from carpy.archive.fits import load
from carpy.archive.values import Decoder, Encoder
from tests.support.maps import panel
from tests.workflow.examples import assert_same, crashing_at, quick_fit, stages, town

FORMAT_1 = Path(__file__).parent / "data" / "format-1.nc"


@pytest.fixture(scope="module")
def fit():
    return quick_fit(n_sample=100, n_chains=2)


@pytest.fixture
def saved(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


LABELS = [
    pd.Index(["01", "ñ\0", ""]),
    pd.Index([1, "a", (2, 3)], dtype=object),
    pd.Index([f"area {i % 7}" for i in range(300)]),
    pd.Index([datetime.date(2020, 1, 1)]),
    pd.Index([1, None], dtype="Int64"),
    pd.Index([], dtype=object),
    pd.RangeIndex(1, 9, 2, name="n"),
    pd.to_datetime(["2020-01-01", None]),
    pd.period_range("2020Q3", periods=3, freq="Q"),
    pd.interval_range(0, 3),
    pd.CategoricalIndex(["b", "a"], categories=["b", "c", "a"], ordered=True),
    pd.MultiIndex.from_tuples([("a", 1), ("b", 2)], names=["id", "year"]),
]
VALUES = [
    *LABELS,
    [None, True, 2**127, float("-inf"), float("nan"), (1, "a"), {2007: {"kind": "array"}}],
    [np.zeros((2, 0)), np.arange(300) % 2 == 0, np.ones((15, 15), "f4"), np.full(3, 2**63, "u8")],
    sparse.csr_array(([0.0, 1.0], ([0, 1], [1, 0]))),
    pd.DataFrame([[1, "a", 2.5]], columns=["x", "x", 3]),
    pd.DataFrame(),
    pd.Series(dtype=float),
    town(),
    town().geometry.to_frame("shape").assign(x=1.5),
]


def test_plain_data_comes_back_exactly(tmp_path):
    container.write(tmp_path / "values.nc", "fit", VALUES)
    assert_same(VALUES, container.read(tmp_path / "values.nc", "fit"))


def test_a_fit_comes_back_without_its_formula_being_run(fit, saved, monkeypatch):
    monkeypatch.setattr("patsy.ModelDesc.from_formula", None)
    monkeypatch.setattr("pickle.loads", None)
    again = load(saved)
    assert_same(fit, again)
    assert str(again) == str(fit) and again.graph.geometry.crs == "EPSG:27700"


def test_other_programs_can_read_the_draws(fit, saved):
    with xarray.open_dataset(saved, engine="h5netcdf") as dataset:
        assert dataset.attrs["format_version"] == 1
        np.testing.assert_array_equal(dataset["blocks_phi_values"], fit.blocks["phi"].values)
        assert b"carpy." not in dataset["manifest"].to_numpy().tobytes()


def test_a_file_in_format_1_still_opens():
    """Written by quick_fit(n_sample=25).save(...). Never write it again."""
    fit = load(FORMAT_1)
    assert fit.coef().tolist() == pytest.approx([0.007357315, 0.178302001])
    assert fit.risk()["estimate"].sum() == pytest.approx(56.2481675)
    assert fit.predict(ahead=1)["time"].unique().tolist() == [2005]
    assert list(fit.graph.isolates) == ["isle"] and "ST.CARar" in str(fit)


def test_damage_anywhere_is_noticed(saved):
    content = saved.read_bytes()
    for at in np.linspace(0, len(content) - 1, 40).astype(int):
        for damaged in (content[:at], content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]):
            saved.write_bytes(damaged)
            with pytest.raises(InputError, match=r"fit\.nc.*(damaged|cut short|not a fit)"):
                load(saved)


def test_a_newer_format_is_refused(fit, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(container, "FORMAT_VERSION", 2)
        fit.save(tmp_path / "new.nc")
    with pytest.raises(InputError, match=r"format 2.*Upgrade carpy"):
        load(tmp_path / "new.nc")


@pytest.mark.parametrize(
    "node",
    [
        {"kind": "record", "name": "collections.Counter", "fields": {}},
        {"kind": "record", "name": "block", "fields": {"colour": 1}},
        {"kind": "pickle", "text": "N."},
    ],
)
def test_only_the_listed_kinds_are_made(node):
    with pytest.raises(InputError, match="Upgrade carpy"):
        Decoder({}).decode(json.loads(json.dumps(node)))


def test_what_is_not_plain_data_is_named():
    with pytest.raises(InputError, match=r"Cannot save tables\.f: it is a function"):
        Encoder().encode({"tables": {"f": quick_fit}}, "")


def test_a_failed_write_leaves_the_old_file(fit, saved, monkeypatch):
    before = saved.read_bytes()

    def full_disk(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(h5netcdf.File, "create_variable", full_disk)
    with pytest.raises(OSError, match="No space"):
        fit.save(saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]
    with pytest.raises(InputError, match="No such file or directory"):
        fit.save(saved.parent / "absent" / "fit.nc")


@pytest.mark.parametrize("stop", [500, 2000, 3000, 4000])
def test_a_run_of_automatic_length_resumes_with_the_same_draws(tmp_path, monkeypatch, stop):
    """Warm-up ends at 1000, and the run is extended at 3000."""
    monkeypatch.setattr("carpy.sampling.diagnostics.ESS_TARGET", 10**6)
    run = {"n_sample": None, "max_sample": 6000, "n_chains": 4}
    with crashing_at(stop):
        quick_fit(**run, checkpoint=tmp_path, seed=None)
    with stages() as starts:
        resumed = quick_fit(**run, checkpoint=tmp_path, seed=None, n_cores=2)
    assert starts[0] == stop and resumed.mcmc_info["thin"] == 4
    assert_same(quick_fit(**run, seed=resumed.seed), resumed)


@pytest.mark.slow
def test_a_killed_process_resumes_with_the_same_draws(tmp_path):
    run = {"n_sample": 200_000, "thin": 200}
    call = f"quick_fit(**{run}, checkpoint={str(tmp_path)!r}, checkpoint_every=0.1)"
    script = f"from tests.workflow.examples import quick_fit; {call}"
    with subprocess.Popen([sys.executable, "-c", script], cwd=Path(__file__).parents[2]) as child:
        while not any(tmp_path.glob("run-*.nc")) and child.poll() is None:
            time.sleep(0.01)
        child.kill()
    with stages() as starts:
        resumed = quick_fit(**run, checkpoint=tmp_path)
    assert 3 < starts[0] < 200_000
    assert_same(quick_fit(**run), resumed)


def test_checkpoints_belong_to_one_call(tmp_path):
    with pytest.raises(InputError, match="rho_S"):
        quick_fit(checkpoint=tmp_path, rho_S=2)
    quick_fit(checkpoint=tmp_path)
    for change in ({"seed": 2}, {"prior_tau2": (1, 1)}, {"data": panel(town(), 4, seed=1)}):
        with pytest.raises(InputError, match="other data or arguments"):
            quick_fit(checkpoint=tmp_path, **change)
    with pytest.raises(InputError, match="needs checkpoint="):
        quick_fit(checkpoint_every=5)


def test_a_full_disk_does_not_end_the_run(tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(container, "write", full_disk)
    with pytest.warns(CarpyWarning, match="checkpoint could not be written"):
        assert quick_fit(checkpoint=tmp_path).n_draws == 400
