"""S.CARadjacency"""

from __future__ import annotations

from typing import Any, Unpack

from ..inputs import checks
from ..results.candidates import CandidateFit
from .arguments import Common, model_function
from .assembly import Assembly
from .cut_candidates import Recipe
from .cut_fields import CutFields
from .cut_fitting import cut_dependence, fit_cut_fields, prepare_counts
from .cut_moves import PROPOSALS


@model_function
def CARadjacency(
    formula: str,
    *,
    W: Any,
    K: int = 10,
    methods: Any = None,
    candidates: Any = None,
    rho: float | None = 0.99,
    proposal: str = "joint",
    prior_tau2: Any = None,
    **common: Unpack[Common],
) -> CandidateFit:
    """A Leroux model whose graph is cut between clusters that the data choose (Yin 2022, ch. 4).

    Eight methods group the areas' residual log risks into k = 1..K clusters. Each clustering gives
    a graph that keeps only the edges within clusters, and which one holds is a parameter. See
    `fit.candidates()`, `fit.clusters()` and `fit.boundaries()`. The family is "poisson" or
    "binomial", and the coefficients' prior variance is 1000 by default.

    The data are used twice. With no true clusters the model can invent some, and its intervals
    are then too narrow.

    Parameters
    ----------
    W : Graph, GeoDataFrame, matrix or libpysal graph
    K : int, default 10
        The most clusters. A cluster is a level of risk, and may be scattered over the map.
    methods : list of str, optional
        Some of "kmeans", "kmedoids", "centroid", "complete", "average", "ward", "divisive" and
        "mixture"; by default all. With [] there are only the given `candidates`.
    candidates : list or dict, optional
        Further clusterings. Each is the name of a column, or a label for every area.
    rho : float or None, default 0.99
        The spatial dependence, strictly between 0 and 1. None estimates it, under a uniform prior.
    proposal : {"joint", "approach1", "approach2"}
        "joint" moves the graph and the field together. The others are the thesis's moves, under a
        fixed field, which seldom leave the graph that they start near.
    prior_tau2 : (shape, scale), default (1, 0.01)
        The inverse-gamma prior of tau2.
    """
    recipe = Recipe.from_arguments(K, methods, candidates)
    rho = cut_dependence("rho", rho)
    proposal = checks.choice("proposal", proposal, PROPOSALS)
    prior = checks.variance_prior("prior_tau2", prior_tau2)
    problem = prepare_counts(formula, common, W)
    fields = CutFields(problem, recipe.make(problem, common["data"], None), rho, prior, proposal)

    def assemble(chain: Assembly) -> None:
        parts = fields.add(chain)
        chain.parameter("tau2", parts.tau2[0], step=parts.variance_step)
        chain.parameter("rho", parts.rho[0], step=parts.rho_step, fixed=rho is not None)
        chain.accept |= {"rho": parts.rho_step, "tau2": parts.variance_step}

    structure = f"Leroux CAR on one of {fields.n_graphs} graphs, cut between clusters"
    blocks = ("phi", "rho", "tau2", "candidate")
    return fit_cut_fields("S.CARadjacency", structure, fields, assemble, blocks)
