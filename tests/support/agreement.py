"""When a fit agrees with R's stored results."""

import numpy as np

from carpy.results.draws import PREDICTOR
from carpy.sampling.diagnostics import diagnose

VARIANCES = ("tau2", "nu2", "sigma2", "Sigma", "tau2.T")


def parameter_disagreements(fit, expected, blocks=None):
    """Means within 0.05 SD + 3.5 Monte Carlo errors; SDs (or a variance's interval) within 15%."""
    problems = []
    for block in blocks or expected["samples"]:
        theirs = {key: np.array(value) for key, value in expected["samples"][block].items()}
        draws = fit.samples[block].reshape(len(fit.samples[block]), -1)
        assert draws.shape[1] == len(theirs["mean"]), f"{block} has the wrong width"
        by_chain = draws.reshape(fit.mcmc_info["n.chains"], -1, draws.shape[1])
        our_error = diagnose(by_chain, list(range(draws.shape[1])))["MCSE"].to_numpy()
        error = np.sqrt(our_error**2 + theirs["sd"] ** 2 / theirs["ess"])
        gap = np.abs(draws.mean(axis=0) - theirs["mean"]) / (0.05 * theirs["sd"] + 3.5 * error)
        spread = draws.std(axis=0) / theirs["sd"]
        if block in VARIANCES:
            widths = np.diff(np.quantile(draws, [0.025, 0.975], axis=0), axis=0)[0]
            spread = widths / (theirs["q975"] - theirs["q025"])
        for j in range(draws.shape[1]):
            if not gap[j] <= 1:
                problems.append(f"{block}[{j}]: the means differ by {gap[j]:.2f} tolerances")
            if not abs(spread[j] - 1) <= 0.15:
                problems.append(f"{block}[{j}]: the spread is {spread[j]:.2f} of R's")
    return problems


def fitted_disagreements(fit, expected):
    """Root mean square of difference / posterior SD at most 0.1."""
    gaps = (np.ravel(fit.fitted_values) - expected["fitted_mean"]) / expected["fitted_sd"]
    size = np.sqrt(np.mean(gaps**2))
    return [] if size <= 0.1 else [f"the fitted values differ by {size:.3f} SD"]


def deviance_error(fit, expected):
    """The Monte Carlo standard error of the difference between the two mean deviances.

    A Gaussian deviance mixes like nu2. For other families R's draws are taken as independent,
    which can only understate the error.
    """
    seen = np.flatnonzero(fit.observations.observed)
    deviance = -2 * fit.likelihood.log_density(
        fit.observations.response[seen],
        fit.blocks[PREDICTOR].stacked(seen),
        fit.likelihood.parameters(fit.family_draws, seen),
    ).sum(axis=1)
    ours = diagnose(deviance.reshape(fit.mcmc_info["n.chains"], -1, 1), ["D"])["MCSE"].iloc[0]
    their_ess = min(expected["samples"].get("nu2", {"ess": [expected["draws"]]})["ess"])
    return np.sqrt(ours**2 + deviance.var() / their_ess)


def criteria_disagreements(fit, expected):
    """DIC, WAIC and p.d within 2 + 1% of p.d + 3.5 Monte Carlo errors."""
    theirs = expected["modelfit"]
    tolerance = 2 + 0.01 * theirs["p.d"] + 3.5 * deviance_error(fit, expected)
    return [
        f"{name} is {fit.modelfit[name]:.1f} against R's {theirs[name]:.1f}"
        for name in ("DIC", "WAIC", "p.d")
        if not abs(fit.modelfit[name] - theirs[name]) <= tolerance
    ]


def disagreements(fit, expected):
    assert list(fit.summary_results.index) == expected["summary_rows"]
    return (
        parameter_disagreements(fit, expected)
        + fitted_disagreements(fit, expected)
        + criteria_disagreements(fit, expected)
    )
