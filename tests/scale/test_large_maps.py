import pickle
import subprocess
import sys
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import carpy
from carpy._ext.fronts import Fronts
from carpy.graph import determinant, lattice
from carpy.models import autoregressive, bym2, fitting, implied, leroux
from carpy.sampling import memory, storage
from tests.support.maps import family_arguments, grid, panel
from tests.workflow.examples import assert_same, quick_fit, town


def laplacian(W):
    return sparse.csc_array(sparse.diags_array(W.sum(axis=1)) - W)


@pytest.mark.parametrize("density", [0, 0.003, 0.01, 0.05, 1])
def test_fronts_give_the_determinant_in_any_order(density):
    rng = np.random.default_rng(0)
    W = sparse.triu(sparse.random_array((200, 200), density=density, rng=rng), 1)
    matrix = laplacian(sparse.csr_array(W + W.T))
    for order in (rng.permutation(200), np.argsort(matrix.diagonal())):
        fronts = Fronts(matrix, order)
        for shift in (1e-4, 1.0, 1e12):
            exact = np.linalg.slogdet(matrix.toarray() + shift * np.eye(200))[1]
            assert fronts.log_determinant(shift) == pytest.approx(exact, abs=1e-8)
        assert np.isnan(fronts.log_determinant(-1e3))


def table_error(W, eigenvalues):
    table = determinant.determinant_table(sparse.csr_array(W))[::13, 0]
    logits = np.linspace(-determinant.LOGIT_LIMIT, determinant.LOGIT_LIMIT, 3841)[::13]
    exact = [np.log((1 + odds * eigenvalues) / (1 + odds)).sum() for odds in np.exp(logits)]
    return np.abs(table - exact).max()


@pytest.mark.parametrize(
    "shape", [(40, 50), (1, 3000), pytest.param((316, 316), marks=pytest.mark.slow)]
)
def test_the_interpolated_table_against_a_grids_known_eigenvalues(shape):
    rows, columns = (4 * np.sin(np.pi * np.arange(n) / (2 * n)) ** 2 for n in shape)
    assert table_error(grid(*shape), np.add.outer(rows, columns).ravel()) < determinant.TOLERANCE


@pytest.mark.parametrize("scale", [1e-4, 1e4])
@pytest.mark.parametrize("kind", ["weak bridge", "pairs", "star"])
def test_the_interpolated_table_on_awkward_maps(kind, scale, monkeypatch):
    monkeypatch.setattr(determinant, "LARGEST_DENSE_GRAPH", 0)
    W = sparse.block_diag([grid(1, 2)] * 100 if kind == "pairs" else [grid(10, 10)] * 2).toarray()
    if kind == "weak bridge":
        W[0, -1] = W[-1, 0] = 1e-4
    elif kind == "star":
        W[0, 1:] = W[1:, 0] = 1
    eigenvalues = np.linalg.eigvalsh(np.diag(W.sum(axis=1)) - W)
    eigenvalues[eigenvalues < 1e-10] = 0
    assert table_error(scale * W, scale * eigenvalues) < determinant.TOLERANCE


@pytest.mark.parametrize(
    ("run", "option"), [({"n_sample": 10**5}, "Raise thin"), ({}, "fewer areas")]
)
def test_a_fit_too_large_for_memory_is_refused_before_its_set_up(run, option, monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 3e7)
    monkeypatch.setattr(lattice.Lattice, "__init__", None)
    graph = carpy.Graph(grid(100, 100))
    with pytest.raises(carpy.InputError, match=rf"at least \d\.\d+ GB.*0\.03 GB is.*{option}"):
        carpy.S.CARleroux(**family_arguments("poisson"), data=panel(graph), W=graph, **run)


def test_the_estimate_is_near_the_peak_whatever_the_length(monkeypatch):
    """Seven times the iterations, and three extensions, add nothing to the peak."""
    monkeypatch.setattr("carpy.sampling.diagnostics.ESS_TARGET", 10**6)
    monkeypatch.setattr(storage, "MOST_DRAWS", 800)
    estimates, peaks = [], []
    monkeypatch.setattr(storage, "require_memory", lambda needed, *_: estimates.append(needed))
    graph = carpy.Graph(grid(20, 20))
    data = panel(graph, 4)
    quick_fit(graph=graph, data=data, n_sample=10)
    monkeypatch.setattr(storage, "_ALWAYS_AVAILABLE", 0)
    for cap in (220, 2000):
        tracemalloc.start()
        fit = quick_fit(graph=graph, data=data, n_sample=None, burnin=20, thin=1, max_sample=cap)
        str(fit), fit.risk()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert fit.mcmc_info["thin"] == 8 and peaks[1] < 1.02 * peaks[0]
    assert estimates[0] < estimates[-1] == pytest.approx(peaks[1], rel=0.15)


@pytest.mark.parametrize(
    ("membership", "folder", "files"),
    [
        ("0::/job/step", "job", ["memory.max", "memory.current", "inactive_file"]),
        (
            "4:cpu:/\n3:memory:/docker/abc",
            "memory",
            ["memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"],
        ),
    ],
)
def test_a_containers_limit_counts(membership, folder, files, tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
    (tmp_path / "membership").write_text(membership)
    (group := tmp_path / folder).mkdir()
    (group / files[0]).write_text("5000\n")
    (group / files[1]).write_text("3000\n")
    (group / "memory.stat").write_text(f"anon 2500\n{files[2]} 500\n")
    assert memory.available_memory() == 2500
    with pytest.raises(carpy.InputError, match=r"GB of memory.*Raise thin"):
        quick_fit(n_sample=10**5)
    (group / "memory.stat").unlink()
    assert memory.available_memory() == 2000
    (group / files[0]).write_text("max\n")
    assert memory.available_memory() > 1e6


UNDER_A_LIMIT = """
import resource, psutil, pytest, carpy
from carpy.sampling.memory import available_memory
from tests.workflow.examples import quick_fit

quick_fit()
for kind, counted in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
    limits, used = resource.getrlimit(kind), getattr(psutil.Process().memory_info(), counted)
    resource.setrlimit(kind, (used + 200_000_000, limits[1]))
    assert 100e6 < available_memory() < 170e6  # with room left for the threads' stacks
    with pytest.raises(carpy.InputError, match=r"GB of memory, but 0.1. GB is.*Raise thin"):
        quick_fit(n_sample=10**6)
    assert quick_fit(n_chains=2, n_cores=2).n_draws == 800
    resource.setrlimit(kind, limits)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce these limits")
def test_ulimit_counts():
    subprocess.run([sys.executable, "-c", UNDER_A_LIMIT], cwd=Path(__file__).parents[2], check=True)


def test_the_refusal_tells_the_two_amounts_apart(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 7.96e9)
    with pytest.raises(carpy.InputError, match=r"about 8\.04 GB of memory, but 7\.96 GB"):
        memory.require_memory(8.04e9, "It", "")


@pytest.mark.parametrize("formula", ["x + I(x^2) + offset(log(expected))", "x - 1"])
@pytest.mark.parametrize(
    ("module", "name", "block"),
    [(autoregressive, "CARar", "phi"), (leroux, "CARleroux", "phi"), (bym2, "CARbym2", "psi")],
)
def test_an_implied_field_is_the_stored_one(module, name, block, formula, monkeypatch, tmp_path):
    """With an island, and a cell that has no row."""
    monkeypatch.setattr(module, "fit_model", partial(fitting.fit_model, residual=block))
    temporal = name == "CARar"
    data = panel(town(), 3 if temporal else 1).drop(index=4).assign(x=lambda table: table.x + 5)
    call = {"family": "poisson", "data": data, "W": town(), "area": "id", "verbose": False}
    call |= {"n_sample": 200, "n_chains": 2, "seed": 1} | ({"time": "year"} if temporal else {})
    stored = getattr(module, name)(f"poisson ~ {formula}", **call)
    monkeypatch.setattr(implied, "FEWEST_CELLS", 0)
    fit = getattr(module, name)(f"poisson ~ {formula}", **call)
    assert str(fit) == str(stored) and fit.risk().equals(stored.risk())
    assert "values" not in vars(fit.blocks[block]) and list(fit.samples) == list(stored.samples)
    pickle.loads(pickle.dumps(fit)).save(tmp_path / "fit.nc")
    np.testing.assert_allclose(fit.samples[block], stored.samples[block], atol=1e-10)
    assert fit.blocks[block].dims == stored.blocks[block].dims
    assert_same(fit, carpy.load(tmp_path / "fit.nc"))
