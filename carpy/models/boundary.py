"""ST.CARboundary"""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from .._ext.candidates import Candidates, JointChoiceStep, NearestChoiceStep, SwapStep
from .._ext.coefficients import Coefficients
from ..errors import InputError, first_few
from ..graph.estimate import binary_graph, kept_edges
from ..graph.graph import Graph, as_graph
from ..inputs import checks
from ..inputs.identifiers import locate
from ..results.boundaries import edge_matrix, edge_table
from ..results.draws import Block
from ..results.fit import Fit
from .arguments import Common, model_function
from .assembly import Assembly
from .edge_field import EdgePlan, graph_with_edges, require_periods
from .effects import Autoregression, LerouxField
from .fitting import fit_model
from .problem import prepare
from .surface import average, surface_by_period

EPSILON = 1e-5
COEFFICIENT_VARIANCE = 1000.0
AGREEMENT = 0.1  # how far a chain's boundary probabilities may lie from the pooled ones
_UNIFORM_SHARE = 0.1
_MOST_CANDIDATES, _MOST_COUPLED = 2000, 32


@model_function
def CARboundary(
    formula: str,
    *,
    W: Any,
    time: str | None = None,
    M: int = 100,
    surface: Any = None,
    candidates: Any = None,
    proposal: str = "joint",
    n_nearest: int = 4,
    n_coupled: int = 1,
    prior_tau2: Any = None,
    **common: Unpack[Common],
) -> Fit:
    """A space-time model whose graph is one of many estimated ones (Yin 2022, chapter 6).

    `W_estimate` is run on the mean residual surface in M random orders of the areas. The field is
    then autoregressive in time and intrinsic in space, on a graph that is equally likely a priori
    to be any of those. `fit.boundaries()` gives each edge's probability of being absent. The
    coefficients' prior variance is 1000 by default.

    Parameters
    ----------
    W : Graph, GeoDataFrame, matrix or libpysal graph
        Binary.
    time : str, optional
        The column of periods, to go with `area`. Without them, rows run period by period.
    M : int, default 100
        The number of candidate graphs.
    surface : DataFrame, column name, or one value for each area; optional
        Estimate the candidates from this, as in `ST.CARgraph`, not from the data being modelled.
    candidates : sequence of graphs, optional
        Subgraphs of W to use in place of the M estimated ones.
    proposal : {"joint", "nearest"}
        "joint" moves the graph and the field together. "nearest" is the thesis's move, to one of
        the `n_nearest` most similar graphs under a fixed field, and mixes far worse.
    n_nearest : int, default 4
    n_coupled : int, default 1
        Metropolis-coupled replicas within each chain; the thesis has 5. Poisson or binomial only.
    prior_tau2 : (shape, scale), default (1, 0.01)
        The inverse-gamma prior of tau2.
    """
    M = checks.whole_number("M", M, 1, _MOST_CANDIDATES)
    joint = checks.choice("proposal", proposal, ("joint", "nearest")) == "joint"
    n_nearest = checks.whole_number("n_nearest", n_nearest, 1)
    n_coupled = checks.whole_number("n_coupled", n_coupled, 1, _MOST_COUPLED)
    prior = checks.variance_prior("prior_tau2", prior_tau2)
    if candidates is not None and surface is not None:
        raise InputError("Give candidates, or a surface to estimate them from, but not both.")
    problem = prepare(formula, common, W, time=time, temporal=True)
    require_periods(problem, "ST.CARgraph with surface=")
    if n_coupled > 1 and problem.likelihood.name not in ("poisson", "binomial"):
        raise InputError(
            "Coupled chains are for Poisson or binomial counts only. Leave n_coupled at 1."
        )
    if common.get("prior_var_beta") is None:
        precision = np.full_like(problem.prior_precision, 1 / COEFFICIENT_VARIANCE)
        problem = replace(problem, prior_precision=precision)
    graph = binary_graph(graph_with_edges(problem), "ST.CARboundary")
    plan = EdgePlan(problem, 1.0, EPSILON)
    if plan.level_directions is None:
        raise InputError("ST.CARboundary needs an intercept. Remove the '- 1' from the formula.")
    if candidates is None:
        values = average(surface_by_period(problem, surface, common, time), graph.ids)
        rng = np.random.default_rng(problem.settings.seed)
        orders = (rng.permutation(graph.n_areas) for _ in range(M))
        kept = np.array([kept_edges(graph, values, order=order) for order in orders], dtype=float)
    else:
        kept = _given_candidates(candidates, graph)
    proposals = None if joint else nearest_proposals(kept, n_nearest)

    def add_replica(chain: Assembly) -> tuple[LerouxField, Any, Any]:
        field, edges = plan.add_field(chain, prior, Autoregression(1))
        choice = Candidates(chain.state, edges, kept, chain.rng.integers(len(kept)))
        step = None
        if len(kept) > 1:
            if joint:
                step = JointChoiceStep(chain.state, choice)
                step.period = 1 + plan.period(2 * plan.n_layers)
            else:
                step = NearestChoiceStep(chain.state, choice, proposals)
            chain.steps.append(step)
        return field, choice, step

    def assemble(chain: Assembly) -> None:
        heated = [_replica_of(chain) for _ in range(n_coupled - 1)]
        parts = [add_replica(replica) for replica in (chain, *heated)]
        field, choice, step = parts[0]
        plan.report(chain, field)
        chain.parameter("rho.T", field.temporal, block="rho", step=field.hyperparameters)
        chain.field("candidate", choice.choice_array, np.zeros(1, int), ("choice",))
        chain.accept |= {"rho.T": field.hyperparameters, "W": step}
        if heated:
            _couple(chain, heated, parts)

    structure = f"Autoregressive order 1 intrinsic CAR model on one of {len(kept)} graphs"
    blocks = ("phi", "rho", "tau2", "candidate")
    doubts = partial(_doubts, kept, joint)
    fit = fit_model("ST.CARboundary", structure, problem, assemble, blocks, doubts=doubts)
    _report_boundaries(fit, graph, kept)
    return fit


def nearest_proposals(kept: np.ndarray, n_nearest: int) -> np.ndarray:
    """Row m: the chances of proposing each other candidate from m.

    Similarity is the number of edges that both remove. Being among the nearest is not mutual, so
    a share of uniform proposals makes every move reversible and every candidate reachable.
    """
    count = len(kept)
    others = 1 - np.eye(count)
    shared = np.where(others, (1 - kept) @ (1 - kept).T, -1)
    nearest = others * (np.argsort(np.argsort(-shared, kind="stable")) < n_nearest)
    chances = (1 - _UNIFORM_SHARE) * nearest / max(min(n_nearest, count - 1), 1)
    return chances + _UNIFORM_SHARE * others / max(count - 1, 1)


def _given_candidates(candidates: Any, graph: Graph) -> np.ndarray:
    if not isinstance(candidates, list | tuple) or not 0 < len(candidates) <= _MOST_CANDIDATES:
        raise InputError(f"candidates must be a list of 1 to {_MOST_CANDIDATES} subgraphs of W.")
    borders = pd.MultiIndex.from_arrays(graph.edge_positions[:2])
    kept = np.zeros((len(candidates), graph.n_edges))
    for m, given in enumerate(candidates):
        candidate = binary_graph(as_graph(given), f"candidates[{m}]")
        areas = locate(candidate.ids, graph.ids)
        numbered = candidate.ids.equals(pd.RangeIndex(len(candidate)))
        if numbered and ((areas < 0).any() or not isinstance(given, Graph)):
            areas = np.arange(len(candidate))
        if not np.array_equal(np.sort(areas), np.arange(len(graph))):
            raise InputError(f"candidates[{m}] must have the same {len(graph)} areas as W.")
        ends = np.sort(areas[np.array(candidate.edge_positions[:2])], axis=0)
        edges = borders.get_indexer(pd.MultiIndex.from_arrays(ends))
        if (edges < 0).any():
            pairs = (f"({graph.ids[a]}, {graph.ids[b]})" for a, b in ends.T[edges < 0])
            raise InputError(f"candidates[{m}] has edges that W lacks: {first_few(pairs)}.")
        kept[m, edges] = 1.0
    return kept


def _replica_of(chain: Assembly) -> Assembly:
    """A second copy of a chain that has no effects yet, within the same state."""
    problem, replica = chain.problem, copy.copy(chain)
    vars(replica).update({k: type(v)() for k, v in vars(chain).items() if type(v) in (list, dict)})
    replica.outputs = [copy.copy(output) for output in chain.outputs]
    y, size, design = problem.chain_data
    beta = chain.coefficients.values_array
    replica.coefficients = Coefficients(
        chain.state, design, beta, problem.prior_mean, problem.prior_precision
    )
    replica.family = problem.likelihood.compile(replica, y, size, chain.family.eta_array)
    return replica


def _couple(chain: Assembly, heated: list[Assembly], parts: list[Any]) -> None:
    variables = [
        [
            replica.family.eta_array,
            replica.coefficients.values_array,
            field.effect.values_array,
            field.effect.tau2_array,
            field.effect.coupling_array,
            field.temporal,
            choice.choice_array,
        ]
        for replica, (field, choice, _) in zip((chain, *heated), parts, strict=True)
    ]
    for replica in heated:
        chain.steps += replica.finish().steps
    swap = SwapStep(chain.state, [choice for _, choice, _ in parts], variables)
    chain.steps.append(swap)
    chain.accept["coupled"] = swap


def _tally(blocks: Mapping[str, Block], kept: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each chain's visits to each graph, and each edge's `probability` and `chain_gap`."""
    choices = blocks["candidate"].values[:, :, 0].astype(int)
    visits = np.array([np.bincount(row, minlength=len(kept)) for row in choices])
    cuts = visits @ (1 - kept)
    probability = cuts.sum(axis=0) / choices.size
    return visits, probability, np.abs(cuts / choices.shape[1] - probability).max(axis=0)


def _doubts(kept: np.ndarray, joint: bool, blocks: Mapping[str, Block]) -> list[str]:
    gap = _tally(blocks, kept)[2].max()
    if gap <= AGREEMENT:
        return []
    return [
        f"The chains disagree on the boundaries: one's probabilities are {gap:.2f} from the "
        f"pooled ones, and the target is {AGREEMENT}." + ("" if joint else " Use proposal='joint'.")
    ]


def _report_boundaries(fit: Fit, graph: Graph, kept: np.ndarray) -> None:
    visits, probability, gaps = _tally(fit.blocks, kept)
    fit.tables["boundaries"] = edge_table(fit, probability).assign(
        prior_probability=1 - kept.mean(axis=0), chain_gap=gaps if len(visits) > 1 else np.nan
    )
    fit.tables["candidates"] = pd.DataFrame(
        {"probability": visits.sum(axis=0) / visits.sum(), "n_edges": kept.sum(axis=1).astype(int)}
    )
    fit.localised_structure = {
        "W_posterior": edge_matrix(graph, probability <= 0.5),
        "W_border_prob": edge_matrix(graph, probability),
        "candidates": kept.astype(bool),
    }
    fit.notes.append(
        f"{np.sum(probability > 0.5)} of the {graph.n_edges} borders are boundaries. The likeliest "
        f"graph has probability {fit.tables['candidates']['probability'].max():.2f}."
    )
    if len(visits) > 1:
        fit.notes.append(
            f"Each chain's boundary probabilities are within {gaps.max():.3f} of the pooled ones."
        )
