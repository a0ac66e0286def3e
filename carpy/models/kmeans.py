"""S.CARkmeans"""

from __future__ import annotations

from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd
from scipy import sparse
from tqdm import tqdm

from ..errors import ConvergenceWarning, InputError, first_few, held_warnings, warn
from ..graph.determinant import LARGEST_DENSE_GRAPH
from ..graph.graph import Graph
from ..inputs import checks
from ..results.boundaries import edge_matrix
from ..results.candidates import CandidateFit, with_candidates
from ..results.fit import Fit
from ..sampling.memory import how_many_fit, require_memory
from ..sampling.storage import bytes_needed
from ..sampling.tasks import map_tasks
from .arguments import Common, model_function
from .cut_candidates import Recipe
from .cut_fitting import add_cautions, cut_dependence, prepare_counts
from .edge_field import graph_with_edges
from .implied import worth_implying
from .leroux import fit_leroux
from .problem import Problem

RULES = ("DIC", "drop", "threshold", "p.d")  # the thesis's approaches I to IV
_CRITERIA = ["DIC", "p.d", "WAIC", "LMPL"]
_CHAIN_BYTES, _CHAIN_BYTES_PER_AREA = 2e5, 1500  # a Leroux chain with its lattice, rounded up


@model_function
def CARkmeans(
    formula: str,
    *,
    W: Any,
    K: int = 10,
    rule: str = "p.d",
    threshold: float | None = None,
    rho: float | None = None,
    prior_tau2: Any = None,
    **common: Unpack[Common],
) -> CandidateFit:
    """A Leroux model on a graph cut between k-means clusters, with k chosen (Yin 2022, chapter 3).

    k-means groups the areas' residual log risks into k = 1..K clusters, and one model is fitted for
    each, keeping only the edges within clusters. Those fits share `n_cores` or the `executor`. The
    chosen one is returned; `fit.candidates()` and `fit.plot_criteria()` compare them all. The
    family is "poisson" or "binomial", and the coefficients' prior variance is 1000 by default.

    The data are used twice, and the intervals ignore the choice of clustering. With no true
    clusters the rules other than "p.d" usually invent some.

    Parameters
    ----------
    W : Graph, GeoDataFrame, matrix or libpysal graph
    K : int, default 10
        The most clusters. A cluster is a level of risk, and may be scattered over the map.
    rule : {"p.d", "DIC", "drop", "threshold"}
        Choose the smallest p.d; the smallest DIC; the k that ends the largest relative drop in DIC;
        or the first k, from that drop on, after which DIC drops by less than `threshold`.
    threshold : float, default 0.05
        A share of DIC, for rule="threshold".
    rho : float, optional
        Fixes the spatial dependence, strictly between 0 and 1. By default it is estimated.
    prior_tau2 : (shape, scale), default (1, 0.01)
        The inverse-gamma prior of tau2.
    """
    recipe = Recipe.from_arguments(K, ["kmeans"], None)
    rule = checks.choice("rule", rule, RULES)
    threshold = _checked_threshold(threshold, rule)
    rho = cut_dependence("rho", rho)
    prior = checks.variance_prior("prior_tau2", prior_tau2)
    problem = prepare_counts(formula, common, W)
    graph, settings = graph_with_edges(problem), problem.settings
    (candidates,) = recipe.make(problem, common["data"], None)
    matrices = [edge_matrix(graph, graph.edge_positions[2] * ~cut) for cut in candidates.cuts]

    # Only criteria come back, so memory does not grow with K. The seed then repeats the chosen fit.
    at_once = _fits_at_once(problem)
    alone = replace(settings, n_cores=settings.n_cores // at_once, executor=None, verbose=False)
    if settings.executor is not None:
        alone = replace(alone, n_cores=1, checkpoint=None)
    task = partial(criteria_on, replace(problem, graph=None, settings=alone), rho, prior)
    results = map_tasks(task, [(m,) for m in matrices], executor=settings.executor, n_cores=at_once)
    with closing(results):  # type: ignore[type-var]
        bar = tqdm(results, "Each k", len(matrices), disable=not settings.verbose, unit="fit")
        criteria = pd.DataFrame(list(bar))
    by_k = criteria.iloc[candidates.graph_of]
    k = choose_k(by_k["DIC"].to_numpy(), by_k["p.d"].to_numpy(), rule, threshold)
    chosen = candidates.graph_of[k - 1]
    k = candidates.k[candidates.leader[chosen]]

    fit = replace(
        fit_on(problem, rho, prior, matrices[chosen]),
        graph=graph,
        structure=f"Leroux CAR on a graph cut between {k} k-means cluster{'s' * (k > 1)}",
    )
    columns = {name: column.to_numpy() for name, column in criteria.items()}
    result = with_candidates(fit, [candidates], [np.eye(len(matrices))[chosen]], [columns])
    table = result.tables["candidates"].assign(method="kmeans", chosen=lambda t: t["k"] == k)
    table["probability"] = table["chosen"].astype(float)
    result.tables["candidates"] = table.drop(columns=["prior_probability", "graph_probability"])
    result.notes.append(f"The rule {rule!r} chose k = {k}, from 1 to {recipe.K}.")
    add_cautions(result)
    _doubt_unconverged(result)
    return result


def _fits_at_once(problem: Problem) -> int:
    """Fits that start together would each find all the memory free, so they are counted first."""
    settings, implied = problem.settings, worth_implying(problem)
    n_areas, n_coefficients = problem.design.shape
    chain = _CHAIN_BYTES + (_CHAIN_BYTES_PER_AREA + 16 * n_coefficients) * n_areas
    run, field = bytes_needed(settings, n_areas, 1 if implied else 2, n_coefficients + 2, chain)
    if implied:  # the chosen fit's boundaries need the field that the runs do not store
        require_memory(run + field, "The chosen fit", "Give n_sample and thin to keep fewer draws.")
    eigenvalues = 16 * min(n_areas, LARGEST_DENSE_GRAPH) ** 2  # two dense matrices, before the run
    return how_many_fit(max(run, eigenvalues), settings.n_cores)


def fit_on(
    problem: Problem, rho: float | None, prior: tuple[float, float], matrix: sparse.csr_array
) -> Fit:
    """The Leroux model with these weights between the problem's areas."""
    graph = Graph(matrix, problem.cells.area_ids)
    return fit_leroux("S.CARkmeans", replace(problem, graph=graph), rho, prior)


def criteria_on(
    problem: Problem, rho: float | None, prior: tuple[float, float], matrix: sparse.csr_array
) -> dict[str, Any]:
    with held_warnings():
        fit = fit_on(problem, rho, prior, matrix)
    if fit.interrupted:  # a choice among unfinished fits would mean nothing
        raise KeyboardInterrupt
    return {**fit.modelfit[_CRITERIA], "converged": fit.converged}


def choose_k(dic: np.ndarray, p_d: np.ndarray, rule: str, threshold: float) -> int:
    """From the criteria for k = 1, 2, ... Ties go to the smaller k."""
    if rule in ("DIC", "p.d") or len(dic) == 1:
        return 1 + int(np.argmin(dic if rule == "DIC" else p_d))
    drops = -np.diff(dic) / dic[:-1]  # drops[k - 1] is from k clusters to k + 1
    start = 1 + int(np.argmax(drops))
    if rule == "drop":
        return start + 1
    if drops[start - 1] <= threshold:
        return start
    return next((k for k in range(start + 1, len(dic)) if drops[k - 1] < threshold), len(dic))


def _checked_threshold(threshold: Any, rule: str) -> float:
    if threshold is None:
        return 0.05
    if rule != "threshold":
        raise InputError(
            f"rule={rule!r} takes no threshold. Use rule='threshold', or leave it out."
        )
    share = float(checks.numbers("threshold", threshold, 1, "a share of DIC")[0])
    if not 0 < share < 1:
        raise InputError(f"threshold must lie between 0 and 1, as 0.05 is for 5%; got {share:g}.")
    return share


def _doubt_unconverged(fit: CandidateFit) -> None:
    """The choice rests on every fit. The chosen one has given its own warning."""
    table = fit.tables["candidates"]
    short = table["k"][~table["converged"] & ~table["chosen"]]
    if len(short):
        fit.doubts.append(
            f"The fits for k = {first_few(short, 10)} did not converge, so the choice of k may be "
            "wrong. Run the chains for longer."
        )
        if table["converged"][table["chosen"]].all():
            warn(fit.doubts[-1], ConvergenceWarning)
