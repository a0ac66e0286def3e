"""The summary table, and the fit in words."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..errors import first_few
from ..sampling.diagnostics import COLUMNS, ESS_TARGET, RHAT_LIMIT, unconverged

if TYPE_CHECKING:
    from .fit import Fit


def summary_table(fit: Fit) -> pd.DataFrame:
    table, checks = [], dict(zip(fit.diagnostics.index, fit.diagnostics.to_numpy(), strict=True))
    for row in fit.rows:
        if row.fixed is not None:
            table.append([row.fixed] * 3 + [np.nan] * (3 + len(COLUMNS)))
            continue
        draws = fit.parameter_draws(row.label)
        spread = draws.std(ddof=1) if draws.size > 1 else np.nan
        quantiles = np.quantile(np.sort(draws, axis=None), [0.025, 0.975])
        diagnostics = checks.get(row.label, [np.nan] * len(COLUMNS))
        table.append([draws.mean(), *quantiles, draws.shape[1], row.accept, *diagnostics, spread])
    columns = ["Mean", "2.5%", "97.5%", "n.sample", "% accept", *COLUMNS, "SD"]
    return pd.DataFrame(table, index=[row.label for row in fit.rows], columns=columns)


def convergence_statement(fit: Fit) -> str:
    targets = f"R-hat <= {RHAT_LIMIT} and bulk and tail ESS >= {ESS_TARGET}"
    opening = "The run was interrupted. " if fit.interrupted else ""
    missed = unconverged(fit.diagnostics)
    doubts = "".join(f" {doubt}" for doubt in fit.doubts)
    if missed.empty and doubts:
        return f"{opening}Not converged.{doubts}"
    if missed.empty:
        return f"{opening}Converged: every monitored quantity has {targets}."
    named = [
        f"{label} (R-hat {rhat:.3f}, ESS {min(bulk, tail):.0f})"
        for label, bulk, tail, rhat, _ in missed.sort_values("n.effective").itertuples()
    ]
    shortfall = f"the targets are {targets}, but not met by {first_few(named)}"
    return f"{opening}Not converged: {shortfall}.{doubts}"


def describe(fit: Fit) -> str:
    info, criteria = fit.mcmc_info, fit.modelfit
    table = fit.summary_results[["Mean", "2.5%", "97.5%", "n.effective", "Rhat"]]
    # Four decimals as in R, but more for a row that would otherwise show as zeros.
    cells = []
    for mean, lower, upper, ess, rhat in table.itertuples(index=False):
        tiny = 0 < max(abs(lower), abs(upper)) < 0.005
        estimates = [f"{value:.2e}" if tiny else f"{value:.4f}" for value in (mean, lower, upper)]
        checks = ["", ""] if np.isnan(ess) else [f"{ess:.0f}", f"{rhat:.3f}"]
        cells.append(estimates + checks)
    chains = f"{info['n.chains']} chain{'s' if info['n.chains'] > 1 else ''}"
    lines = [
        fit.name,
        *fit.model,
        f"Regression equation - {fit.formula}",
        "",
        f"{info['Total samples']} draws from {chains} of {info['n.sample']} iterations "
        f"(burn-in {info['burnin']}, thinning {info['thin']})",
        "",
        pd.DataFrame(cells, index=table.index, columns=table.columns).to_string(),
        "",
        f"DIC = {criteria['DIC']:.1f}   p.d = {criteria['p.d']:.1f}   "
        f"WAIC = {criteria['WAIC']:.1f}   LMPL = {criteria['LMPL']:.1f}",
        *fit.notes,
        fit.convergence_statement,
    ]
    return "\n".join(lines)
