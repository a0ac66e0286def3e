"""S.CARdissimilarity"""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, Unpack

import numpy as np
import pandas as pd

from .._ext.edge_weights import DissimilarityStep
from ..errors import InputError, first_few
from ..graph.estimate import binary_graph
from ..inputs import checks
from ..inputs.dissimilarities import read_metrics
from ..inputs.observations import as_table
from ..results.boundaries import edge_matrix, edge_table
from ..results.draws import column_chunks
from ..results.fit import Fit
from .arguments import Common, model_function
from .assembly import Assembly
from .edge_field import EdgePlan, graph_with_edges
from .fitting import fit_model
from .problem import prepare

RHO = 0.99
CONTINUOUS_LIMIT = 50.0
_SLICE_EVALUATIONS = 5


@model_function
def CARdissimilarity(
    formula: str,
    *,
    W: Any,
    Z: Any,
    W_binary: bool = True,
    prior_tau2: Any = None,
    **common: Unpack[Common],
) -> Fit:
    """A spatial model with boundaries where neighbours are dissimilar (Lee and Mitchell 2012).

    The linear predictor is x'beta + offset + phi, where phi is a Leroux field with rho = 0.99 that
    sums to zero. The weight between neighbours is exp(-sum of alpha[i] * Z[i]), or that rounded to
    0 or 1. `fit.boundaries()` gives each edge's probability of a weight below one half.

    Parameters
    ----------
    W : Graph, GeoDataFrame, matrix or libpysal graph
        Binary.
    Z : column name or matrix, or a list or dict of them
        The dissimilarity metrics. A column stands for its absolute differences between areas.
    W_binary : bool, default True
        Round the weights. Each alpha is then uniform up to log(2) / the median of its metric over
        all pairs of areas; otherwise it is uniform up to 50.
    prior_tau2 : (shape, scale), default (1, 0.01)
        The inverse-gamma prior of tau2.
    """
    binary = checks.flag("W_binary", W_binary)
    prior = checks.variance_prior("prior_tau2", prior_tau2)
    problem = prepare(formula, common, W)
    graph = binary_graph(graph_with_edges(problem), "S.CARdissimilarity")
    metrics = read_metrics(Z, as_table(common["data"]), problem.cells, graph)
    reserved = {*problem.observations.columns, *problem.likelihood.blocks, "tau2"}
    labels = _labels([metric.name for metric in metrics], reserved)
    on_edges = np.array([metric.on_edges for metric in metrics])
    halving = np.log(2) / np.array([metric.median for metric in metrics])
    limits = halving if binary else np.full(len(metrics), CONTINUOUS_LIMIT)
    plan = EdgePlan(problem, RHO)

    def assemble(chain: Assembly) -> None:
        field, edges = plan.add_field(chain, prior)
        start = np.minimum(halving, limits) * chain.rng.uniform(0.1, 1, len(limits)) / len(limits)
        step = DissimilarityStep(chain.state, edges, on_edges, limits, start, binary)
        if len(metrics) > 1 or not binary:  # otherwise each determinant is computed only once
            step.period = plan.period(_SLICE_EVALUATIONS * len(metrics))
        chain.steps.append(step)
        plan.report(chain, field)
        chain.parameter(labels, step.alpha_array, block="alpha", step=step)
        chain.accept |= {**chain.family_steps, "tau2": step, "alpha": step}

    kind = "Binary" if binary else "Non-binary"
    structure = f"{kind} dissimilarity CAR, with metrics {first_few(labels, 10)}"
    fit = fit_model("S.CARdissimilarity", structure, problem, assemble, ("phi", "alpha", "tau2"))
    probability, median = _summarise_weights(fit.blocks["alpha"].stacked(), on_edges)
    if binary:
        median = probability <= 0.5
        least = np.log(2) / np.array([metric.largest for metric in metrics])
        fit.tables["alpha"] = pd.DataFrame({"alpha.min": least, "alpha.max": limits}, labels)
        fit.notes += [
            f"{label} alone can mark a boundary only above alpha.min = {value:.4g}."
            for label, value in zip(labels, least, strict=True)
        ]
        fit.notes.append(f"{np.sum(~median)} of the {graph.n_edges} borders are boundaries.")
    fit.localised_structure = {
        "W_posterior": edge_matrix(graph, median),
        "W_border_prob": edge_matrix(graph, probability) if binary else None,
    }
    fit.tables["boundaries"] = edge_table(fit, probability).assign(weight=median.astype(float))
    return fit


def _labels(names: list[str], taken: Collection[str]) -> list[str]:
    """A metric that is also a covariate needs a summary row of its own."""
    labels = [f"alpha.{name}" if name in taken else name for name in names]
    if len(set(labels) - set(taken)) < len(labels):
        raise InputError(f"Z must name each metric once; got {first_few(names, 10)}.")
    return labels


def _summarise_weights(alpha: np.ndarray, on_edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each edge's P(exp(-alpha . z) < 1/2), and the median of that weight."""
    probability, median = np.empty((2, on_edges.shape[1]))
    for edges in column_chunks(np.broadcast_to(0.0, (1, len(alpha), len(median)))):
        exponents = on_edges[:, edges].T @ alpha.T
        probability[edges] = (exponents > np.log(2)).mean(axis=1)
        median[edges] = np.exp(-np.median(exponents, axis=1))
    return probability, median
