import _thread
import subprocess
import sys

import numpy as np
import pytest

import carpy
from carpy._ext.chain import Chain
from carpy.results.draws import PREDICTOR, Block
from carpy.sampling import diagnostics, driver, storage

from ..support.maps import awkward_graph, family_arguments, panel

GRAPH = awkward_graph()


def fit(family="poisson", **options):
    options = {"seed": 1, "verbose": False} | options
    return carpy.ST.CARar(**family_arguments(family), data=panel(GRAPH, 3), W=GRAPH, **options)


def test_the_seed_fixes_every_draw_whatever_the_cores():
    one, many = (fit(n_sample=600, n_chains=3, n_cores=cores) for cores in (1, 3))
    for name in one.samples:
        np.testing.assert_array_equal(one.samples[name], many.samples[name])
    assert len(np.unique(one.parameter_draws("tau2")[:, 0])) == 3
    assert not np.array_equal(fit(n_sample=600, n_chains=3, seed=2).coef(), one.coef())


def test_an_unseeded_fit_records_its_seed():
    first = fit(n_sample=200, seed=None)
    assert fit(n_sample=200, seed=None).seed != first.seed
    assert fit(n_sample=200, seed=first.seed).coef().equals(first.coef())


def test_run_lengths_mean_what_they_do_in_r():
    every, thinned = fit(burnin=100, n_sample=205), fit(burnin=1e2, n_sample=205, thin=10)
    np.testing.assert_array_equal(thinned.samples["phi"], every.samples["phi"][9::10])
    assert thinned.mcmc_info.tolist() == [10, 205, 100, 10, 1]


def test_a_default_run_goes_on_until_it_converges(monkeypatch):
    monkeypatch.setattr(storage, "MOST_DRAWS", 1600)
    result = fit("gaussian", thin=1)
    info = result.mcmc_info
    assert result.converged and info["n.chains"] == 4 and info["thin"] > 1
    # What it kept is exactly the tail of one long chain.
    whole = fit("gaussian", burnin=1000, n_sample=int(info["n.sample"]), n_chains=4)
    kept = slice(info["burnin"] - 1000 + info["thin"] - 1, None, info["thin"])
    np.testing.assert_array_equal(result.parameter_draws("x"), whole.parameter_draws("x")[:, kept])


def test_stopping_short_warns_and_names_the_parameters():
    with pytest.warns(carpy.ConvergenceWarning, match=r"rho\.[ST] \(R-hat.*Raise max_sample"):
        result = fit(max_sample=200)
    assert not result.converged and result.mcmc_info["n.sample"] <= 200


def test_a_stuck_fitted_value_is_noticed():
    draws = np.random.default_rng(0).normal(size=(4, 1000, 500))
    draws[0, :, 321] += 2
    assert 321 in diagnostics.slowest_columns(draws, 4)
    table = diagnostics.diagnose(draws[:, :, [0, 321]], ["free", "stuck"])
    assert list(diagnostics.unconverged(table).index) == ["stuck"]


def test_monitored_cells_of_one_area_get_distinct_labels():
    predictor = Block(np.random.default_rng(0).normal(size=(2, 50, 6)), ("cell",))
    table = diagnostics.diagnose_blocks({PREDICTOR: predictor}, lambda cell: "area a")
    assert len(table) == 4 and table.index.is_unique


def interrupt_at(iteration, monkeypatch):
    class Interrupting(Chain):
        sent = False

        def advance(self, until):
            super().advance(until)
            if self.iteration >= iteration and not Interrupting.sent:
                Interrupting.sent = True
                _thread.interrupt_main()

    monkeypatch.setattr(driver, "Chain", Interrupting)


def test_ctrl_c_keeps_the_draws_so_far(ctrl_c, monkeypatch):
    monkeypatch.setattr("carpy.models.implied.FEWEST_VALUES", np.inf)  # so both runs store phi
    run = {"burnin": 100, "thin": 100, "n_chains": 3, "n_cores": 1}
    with (
        monkeypatch.context() as patch,
        pytest.warns(carpy.ConvergenceWarning, match="interrupted"),
    ):
        interrupt_at(2000, patch)
        stopped = fit(**run, n_sample=10**7)
    assert stopped.interrupted and stopped.mcmc_info["n.sample"] < 10**7
    repeat = fit(**run, n_sample=int(stopped.mcmc_info["n.sample"]))
    np.testing.assert_array_equal(stopped.samples["phi"], repeat.samples["phi"])


def test_ctrl_c_in_warm_up_is_raised(ctrl_c, monkeypatch):
    interrupt_at(100, monkeypatch)
    with pytest.raises(KeyboardInterrupt):
        fit(burnin=10**8, n_sample=10**8 + 10)


def test_the_progress_bar_follows_verbose(capsys):
    fit(n_sample=200)
    assert capsys.readouterr().err == ""
    fit(n_sample=200, verbose=True)
    assert "100%" in capsys.readouterr().err


def test_large_fields_are_stored_in_single_precision(monkeypatch):
    double = fit(n_sample=200)
    monkeypatch.setattr(storage, "SINGLE_PRECISION_ABOVE", 0)
    single = fit(n_sample=200)
    assert single.samples["phi"].dtype == np.float32 and single.samples["beta"].dtype == float
    np.testing.assert_allclose(single.modelfit, double.modelfit, rtol=1e-5)


def test_importing_carpy_leaves_the_heavy_libraries_alone():
    heavy = {"geopandas", "libpysal", "matplotlib", "xarray", "arviz_stats", "sklearn", "rpy2"}
    code = "import sys, carpy; print(*sys.modules)"
    assert not heavy & set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
