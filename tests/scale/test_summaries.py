"""The quick estimators and kernels, against ArviZ and plain NumPy."""

from functools import partial

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter
from scipy.special import logsumexp

import carpy
from carpy._ext import simd
from carpy.models import autoregressive, fitting
from carpy.results.criteria import summarise_cells
from carpy.results.draws import PREDICTOR, Block
from carpy.results.risk import risk_draws
from carpy.sampling.diagnostics import diagnose
from tests.support.maps import family_arguments, grid, panel
from tests.workflow.examples import assert_same, quick_fit


@pytest.mark.parametrize("n_chains", [1, 3])
@pytest.mark.parametrize("length", [8, 9, 10, 11, 64, 301, 302])
def test_diagnostics_are_those_of_arviz(n_chains, length):
    noise = np.random.default_rng(length).normal(size=(n_chains, length))
    columns = [lfilter([1], [1, -a], noise) for a in (-0.9, -0.3, 0, 0.6, 0.95, 1)]
    columns += [np.round(columns[3]), noise > 0.5, 0 * noise + 2, np.exp(3 * noise)]
    columns += [noise + np.arange(n_chains)[:, None], np.where(noise == noise.max(), np.nan, noise)]
    draws = np.array(columns, dtype=float)
    halves = draws if n_chains > 1 else draws[:, 0, : length // 2 * 2].reshape(len(draws), 2, -1)
    with np.errstate(all="ignore"):
        expected = [
            array_stats.ess(draws, method="bulk"),
            array_stats.ess(draws, method="tail", prob=(0.05, 0.95)),
            array_stats.rhat(halves),
            array_stats.mcse(draws),
        ]
    expected = np.where(np.isnan(draws).any(axis=(1, 2)), np.nan, expected).T
    found = diagnose(np.moveaxis(draws, 0, 2), list(range(len(draws))))
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_diagnostics_do_not_depend_on_the_units():
    draws = np.random.default_rng(0).normal(size=(2, 100, 1)) * 2.0 ** np.array([0, -300, 300])
    table = diagnose(draws, ["a", "b", "c"]).to_numpy()
    np.testing.assert_allclose(table[1:, :3], table[[0, 0], :3])
    np.testing.assert_allclose(table[:, 3] / table[0, 3], 2.0 ** np.array([0, -300, 300]))


@pytest.fixture(params=simd.available())
def kernels(request):
    usual = simd.active()
    simd.select(request.param)
    yield
    simd.select(usual)


@pytest.mark.parametrize("family", ["poisson", "binomial", "gaussian"])
def test_the_compiled_criteria_follow_their_definitions(family, kernels):
    """More than one tile of cells; a missing response; a cell whose density overflows."""
    data = panel(carpy.Graph(grid(10, 30)))
    data.loc[5, family] = np.nan
    run = {"n_sample": 50, "burnin": 13, "n_chains": 2, "seed": 1, "verbose": False}
    fit = carpy.S.CARleroux(**family_arguments(family), data=data, W=grid(10, 30), **run)
    likelihood, y = fit.likelihood, fit.observations.response
    parameters = likelihood.parameters(fit.family_draws, slice(None))
    for dtype in (np.float32, np.float64):
        values = np.pad(fit.blocks[PREDICTOR].values.astype(dtype), [(0, 0), (0, 3), (0, 0)])[
            :, :-3
        ]
        values[0, 0, 290] -= 200
        values[1, 4, 7] -= 200
        found = summarise_cells(likelihood, Block(values, ("area",)), fit.family_draws)
        eta = np.concatenate(values).astype(float)
        log_p = np.delete(likelihood.log_density(y, eta, parameters), 5, axis=1)
        p_w = log_p.var(axis=0, ddof=1).sum()
        expected = {
            "p.w": p_w,
            "WAIC": -2 * (logsumexp(log_p, axis=0, b=1 / len(eta)).sum() - p_w),
            "LMPL": -logsumexp(-log_p, axis=0, b=1 / len(eta)).sum(),
            "p.d": 2 * (found.modelfit["loglikelihood"] - log_p.mean(axis=0).sum()),
        }
        assert found.modelfit[list(expected)].to_dict() == pytest.approx(expected, rel=1e-11)
        block = Block(values, ("area",))
        block.allow_threads(2)
        assert_same(found, summarise_cells(likelihood, block, fit.family_draws))
        mean = likelihood.mean(eta, parameters).mean(axis=0)
        np.testing.assert_allclose(found.fitted, mean, rtol=1e-12)


@pytest.mark.parametrize("n_sample", [101, 102, 500])
def test_risk_intervals_are_numpys_quantiles(n_sample):
    fit = quick_fit(burnin=100, n_sample=n_sample)
    expected = np.quantile(risk_draws(fit, slice(None)), [0.1, 0.9], axis=0)
    np.testing.assert_allclose(fit.risk(level=0.8)[["lower", "upper"]].T, expected, rtol=1e-13)


def test_an_automatic_run_goes_on_while_the_model_has_doubts(monkeypatch):
    doubtful = partial(fitting.fit_model, doubts=lambda blocks: [f"Of {sorted(blocks)[0]}."])
    plain = quick_fit(n_sample=None, max_sample=12_000)
    monkeypatch.setattr(autoregressive, "fit_model", doubtful)
    with pytest.warns(carpy.ConvergenceWarning, match="Of beta"):
        fit = quick_fit(n_sample=None, max_sample=12_000)
    assert plain.converged and not fit.converged
    assert fit.mcmc_info["n.sample"] > plain.mcmc_info["n.sample"]
