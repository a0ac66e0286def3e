"""S.RAB"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ConvergenceWarning, InputError, IslandWarning, first_few, warn
from ..families import Likelihood
from ..graph.basis import DECAYS, Basis
from ..graph.graph import Graph, as_graph
from ..graph.hops import Hops, Mapper, count_hops
from ..inputs import checks
from ..inputs.ancillary import ancillary_values
from ..inputs.cells import match_rows
from ..inputs.observations import as_table
from ..inputs.standardise import require_full_rank
from ..results.ridge import RidgeFit, boundary_sizes
from ..sampling.settings import available_cores
from ..sampling.storage import require_memory
from .arguments import Common, model_function
from .problem import STANDARD_FAMILIES, observe
from .ridge_misfit import misfit_variance, widened
from .ridge_path import Path, ResidualMoran, r_lambda_per_penalty, search
from .ridge_solver import Regression, RidgeSolver
from .ridge_variance import Kriging, Variances, working_bytes

EXACT_UP_TO = 2000  # areas
_SUBSPACE_BYTES_PER_AREA = 16_000  # three decays, of some 300 directions and their images


@dataclass(frozen=True)
class _Options:
    nlambda: int
    decays: tuple[str, ...]
    penalty: float | None
    intervals: str
    misfit: bool


@model_function
def RAB(
    formula: str,
    *,
    family: str,
    data: Any,
    W: Any,
    V: Any,
    trials: Any = None,
    area: str | None = None,
    nlambda: int = 100,
    decay: str | None = None,
    penalty: float | None = None,
    intervals: str = "auto",
    misfit: bool = True,
    n_cores: int | None = None,
    verbose: bool = True,
) -> RidgeFit:
    """Localised smoothing by ridge regression on anisotropic basis functions (Lee 2024).

    Each area has a basis function that falls with the number of borders crossed, and with the
    difference in V. The decay and the penalty are those that leave the residuals with the
    smallest absolute Moran's I. There is no MCMC.

    Parameters
    ----------
    formula : str
        As in R. The covariates are not penalised.
    family : "gaussian", "poisson" or "binomial"
    data : DataFrame or dict of columns
    W : Graph, GeoDataFrame, matrix or libpysal graph
    V : str, list of str, or array
        Ancillary data with the response's spatial pattern, such as earlier years' log rates.
        Several columns are averaged, skipping blanks.
    trials : str or array
        The number at risk, for the binomial family only.
    area : str, optional
        The column of area IDs. Without it rows match the map by position.
    nlambda : int, default 100
        The number of penalties to try for each decay.
    decay : "exponential", "inverse" or "linear", optional
        Fixes the decay.
    penalty : float, optional
        Fixes the penalty in -loglik + penalty |gamma|^2 / 2 (Gaussian: RSS / 2 for -loglik).
    intervals : "auto", "exact", "local" or "none"
        "auto" is exact up to 2,000 areas, and above that a local approximation. "none" saves
        their time, except in the Gaussian family, where `sigma2_hat` needs the same work.
    misfit : bool, default True
        Widen the intervals for what the basis cannot fit: the noise in V, and overdispersion.
        Without this they hold only if V is exact, and can be far too narrow.
    n_cores : int, optional
        By default, all that are available. It never changes the results.
    verbose : bool, default True
        Show progress on standard error.

    Returns
    -------
    RidgeFit
    """
    from threadpoolctl import threadpool_limits
    from tqdm.auto import tqdm

    table = as_table(data)
    graph = as_graph(W, area)
    cells = match_rows(table, graph.ids, area, None, temporal=False)
    common = Common(family=family, data=table, trials=trials, area=area)
    reserved = V if isinstance(V, list | tuple) else [V]
    likelihood = observe(formula, common, table, cells, STANDARD_FAMILIES, reserved)
    ancillary = ancillary_values(V, table, cells)
    options = _checked_options(nlambda, decay, penalty, intervals, misfit, family, len(table))
    cores = available_cores() if n_cores is None else checks.whole_number("n_cores", n_cores, 1)
    quiet = not checks.flag("verbose", verbose)
    _check_problem(likelihood, graph, options)

    with (
        # The pool shares out whole blocks. BLAS's own threads spin while they wait, which on a
        # busy machine makes small factorisations many times slower.
        threadpool_limits(1, "blas"),
        ThreadPoolExecutor(cores) as pool,
        tqdm(bar_format="S.RAB [{elapsed}] {desc}", disable=quiet, leave=False) as progress,
    ):
        mapper: Mapper = pool.map if cores > 1 else map
        report = progress.set_description_str
        report("distances")
        hops = _hops_within_memory(graph, cells.has_row, options, mapper, cores)
        regression = Regression(likelihood, hops.order)
        moran = ResidualMoran(regression, graph)
        bases = [Basis(hops, ancillary, name, mapper) for name in options.decays]
        paths = [Path(RidgeSolver(regression, basis), moran) for basis in bases]
        chosen = search(paths, options.nlambda, options.penalty, report)
        variances = _variances(chosen, options.intervals, report)
        return _result(paths, chosen, variances, graph, ancillary, options)


def _checked_options(
    nlambda: Any, decay: Any, penalty: Any, intervals: Any, misfit: Any, family: str, size: int
) -> _Options:
    if penalty is not None:
        penalty = float(checks.numbers("penalty", penalty, 1, "or None to choose it")[0])
        if not 1e-8 <= penalty <= 1e100:
            raise InputError(f"penalty must be from 1e-8 to 1e100, or None; got {penalty!r}.")
    checks.choice("intervals", intervals, ("auto", "exact", "local", "none"))
    if intervals == "auto" or (intervals == "none" and family == "gaussian"):
        intervals = "exact" if size <= EXACT_UP_TO else "local"
    decays = DECAYS if decay is None else (checks.choice("decay", decay, DECAYS),)
    nlambda = checks.whole_number("nlambda", nlambda, 2, 10_000)
    return _Options(nlambda, decays, penalty, intervals, checks.flag("misfit", misfit))


def _check_problem(likelihood: Likelihood, graph: Graph, options: _Options) -> None:
    observations = likelihood.observations
    observed, columns = observations.observed, observations.columns
    require_full_rank(observations.design[observed], columns)
    if observed.sum() < len(columns) + 2:
        raise InputError(
            f"S.RAB needs at least {len(columns) + 2} observed responses with this formula, but "
            f"there are {observed.sum()}. Give more areas, or drop terms."
        )
    first, second, _ = graph.edge_positions
    must_choose = options.penalty is None or len(options.decays) > 1
    if must_choose and not (observed[first] & observed[second]).any():
        raise InputError(
            "No two neighbours both have a response, so Moran's I cannot choose the smoothing. "
            "Check W, or give both decay= and penalty=."
        )
    if len(graph.isolates):
        warn(
            f"These areas have no neighbours: {first_few(graph.isolates)}. They are smoothed "
            "towards the regression only. Graph.connect_islands() joins each to its nearest.",
            IslandWarning,
        )
    if not observations.cells.has_row.all():
        warn(
            f"These areas have no row, and so no V and no estimate: "
            f"{first_few(graph.ids[~observations.cells.has_row])}. To predict them, add rows "
            "with V and a blank response."
        )


def _hops_within_memory(
    graph: Graph, wanted: np.ndarray, options: _Options, mapper: Mapper, cores: int
) -> Hops:
    size = int(wanted.sum())
    others = size * _SUBSPACE_BYTES_PER_AREA + working_bytes(size, options.intervals, cores)
    remedy = "Fit regions separately, or use S.CARleroux, which needs no table of all distances."
    if options.intervals == "exact" and size > EXACT_UP_TO:
        remedy = "Use intervals='local', which needs far less."

    def reserve(n_bytes: int) -> None:
        require_memory(n_bytes + others, f"S.RAB on {size:,} areas", remedy)

    return count_hops(graph, wanted, reserve=reserve, mapper=mapper)


def _variances(path: Path, method: str, report: Callable[[str], None]) -> Variances:
    solver, penalty = path.solver, path.penalties[path.best]
    design = solver.regression.design
    if method == "none":
        return Variances(np.full(len(design), np.nan), np.full((solver.n_fixed,) * 2, np.nan))
    report("intervals")
    kriging = Kriging(
        solver.basis, design, solver.weight, penalty, solver.condition_number(penalty)
    )
    try:
        return kriging.exact() if method == "exact" else kriging.local()
    except np.linalg.LinAlgError:
        raise InputError(
            f"The penalty {penalty:g} is too small for these data: the intervals are lost in "
            "rounding error. Give a larger penalty=."
        ) from None


def _result(
    paths: list[Path],
    chosen: Path,
    variances: Variances,
    graph: Graph,
    ancillary: np.ndarray,
    options: _Options,
) -> RidgeFit:
    solver = chosen.solver
    regression = solver.regression
    likelihood, order = regression.likelihood, regression.order
    penalty, to_lambda = float(chosen.penalties[chosen.best]), r_lambda_per_penalty(regression)
    effective_df = float(solver.weight @ variances.predictor)
    dispersion = 1.0
    if regression.is_linear:
        dispersion = solver.score @ solver.score / (regression.observed.sum() - effective_df)
    tau2, cautions = 0.0, []
    if options.misfit and options.intervals != "none":
        tau2, noise_known = misfit_variance(solver, graph, variances)
        if not noise_known:
            cautions.append(
                "V has too little spatial pattern for its noise to be measured, so the intervals "
                "take it as exact and may be too narrow."
            )
    variances = widened(variances, solver, dispersion, tau2)

    predictor, variance, gamma = np.full((3, len(graph)), np.nan)
    predictor[order], variance[order], gamma[order] = solver.eta, variances.predictor, solver.gamma
    kept = np.sort(order)
    labels = [*likelihood.observations.columns, *(f"Basis function {k + 1}" for k in kept)]
    covariance = regression.transform @ variances.coefficients @ regression.transform.T
    path_table = pd.concat(
        pd.DataFrame(
            {
                "decay": path.solver.basis.decay,
                "penalty": path.penalties,
                "lambda": path.penalties * to_lambda,
                "I": path.moran,
            }
        )
        for path in paths
    )
    fit = RidgeFit(
        name="S.RAB",
        structure=f"Anisotropic {solver.basis.decay} distance-decay basis functions",
        likelihood=likelihood,
        graph=graph,
        blocks={},
        rows=[],
        accept=pd.Series(dtype=float),
        mcmc_info=pd.Series(dtype=float),
        diagnostics=pd.DataFrame(),
        seed=0,
        tables={"path": path_table.reset_index(drop=True)},
        beta_hat=pd.Series(np.concatenate([solver.alpha, gamma[kept]]), labels, name="beta_hat"),
        beta_covariance=covariance,
        predictor=predictor,
        predictor_sd=np.sqrt(variance),
        ancillary=ancillary,
        decay=solver.basis.decay,
        penalty=penalty,
        lambda_hat=penalty * to_lambda,
        I=float(chosen.moran[chosen.best]),
        sigma2_hat=float(dispersion) if regression.is_linear else np.nan,
        misfit_variance=tau2,
        effective_df=effective_df,
        interval_method=options.intervals,
        solved=chosen.solved,
    )
    fit.tables["boundaries"] = boundary_sizes(graph, fit.risk_at(predictor))
    beyond_chance = fit.I * np.sqrt(graph.n_edges) > 2  # I's SD is about 1 / sqrt(edges)
    if options.penalty is None and beyond_chance and not any(p.reaches_zero for p in paths):
        cautions.append(
            f"No penalty removes the residuals' autocorrelation: Moran's I stays at {fit.I:.3f} or "
            "more. V may not resemble the response, or the counts may be too sparse for this model."
        )
    for caution in cautions:
        fit.notes.append(caution)
        warn(caution)
    if not fit.solved:
        warn(fit.convergence_statement, ConvergenceWarning)
    return fit
