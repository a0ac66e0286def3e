"""From a call's arguments to everything that its chains share."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, IslandWarning, first_few, warn
from ..families import FAMILIES, Likelihood
from ..graph.graph import Graph, as_graph
from ..graph.lattice import Lattice
from ..inputs import checks
from ..inputs.cells import Cells, match_rows
from ..inputs.formula import evaluate_formula
from ..inputs.layout import name_key
from ..inputs.observations import Observations, as_table
from ..inputs.standardise import require_full_rank, standardising_transform
from ..sampling.settings import RunSettings
from ..sampling.storage import refuse_if_too_large
from .arguments import Common
from .inflation import Inflation
from .regression import in_cell_order, normal_prior
from .start import Start, rough_fit

STANDARD_FAMILIES = ("poisson", "binomial", "gaussian", "negative_binomial")


@dataclass
class Problem:
    """Checked data and priors. Arrays are in cell order; a chain's own order is `cell_order`."""

    likelihood: Likelihood
    graph: Graph | None
    settings: RunSettings
    transform: np.ndarray  # beta = transform @ standardised beta
    prior_mean: np.ndarray
    prior_precision: np.ndarray
    prior_nu2: tuple[float, float]
    prior_dispersion: tuple[float, float] = checks.DEFAULT_VARIANCE_PRIOR
    # Covariates that the model adds itself. They end the design and the priors, unstandardised.
    own_terms: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def observations(self) -> Observations:
        return self.likelihood.observations

    @property
    def cells(self) -> Cells:
        return self.observations.cells

    def require_room(self, n_effects: int) -> None:
        """Refuse the fit now if the draws of the cells and of so many effects cannot be kept."""
        refuse_if_too_large(self.settings, len(self.cells), n_effects)

    @cached_property
    def lattice(self) -> Lattice:
        assert self.graph is not None
        return Lattice.of(self.graph)

    @cached_property
    def cell_order(self) -> np.ndarray:
        """A chain's i-th cell is cell cell_order[i]: within a period, the lattice's order."""
        if self.graph is None:
            return np.arange(len(self.cells))
        return np.lexsort((self.lattice.position[self.cells.area], self.cells.period))

    @cached_property
    def design(self) -> np.ndarray:
        """Standardised. A cell with no row gets the average, and is left out of the results."""
        design = self.observations.design @ self.transform
        design[~self.observations.has_covariates] = design[self.cells.has_row].mean(axis=0)
        return np.column_stack([design, *self.own_terms.values()])

    @cached_property
    def offset(self) -> np.ndarray:
        return np.nan_to_num(self.observations.offset)

    @cached_property
    def start(self) -> Start:
        return rough_fit(
            self.likelihood,
            self.design,
            self.offset,
            self.prior_mean,
            self.prior_precision,
            with_effects=self.graph is not None,
        )

    @cached_property
    def chain_data(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """y, size and the transposed design, as the compiled code takes them."""
        observations, order = self.observations, self.cell_order
        y = np.nan_to_num(observations.response)
        size = np.where(observations.observed, observations.trials, 0.0)
        return y[order], size[order], np.ascontiguousarray(self.design[order].T)


def prepare(
    formula: str,
    common: Common,
    W: Any,
    *,
    time: str | None = None,
    temporal: bool = False,
    families: Collection[str] = STANDARD_FAMILIES,
    inflation: Inflation | None = None,
) -> Problem:
    """Check the arguments of a model with one cell for each area and period."""
    data = as_table(common["data"])
    graph = as_graph(W, common.get("area"))
    cells = match_rows(data, graph.ids, common.get("area"), time, temporal=temporal)
    likelihood = observe(
        formula, common, data, cells, families, reserved=[time], inflation=inflation
    )
    return pose(likelihood, graph, common)


def check_family(name: Any, families: Collection[str]) -> str:
    """A family that only other models have is not a misspelling of one of `families`."""
    if isinstance(name, str) and name_key(name) in {*FAMILIES, "multinomial"} - set(families):
        raise InputError(
            f"family cannot be {name!r} here: this model lacks that family. It has "
            f"{', '.join(map(repr, families))}."
        )
    return checks.choice("family", name, families)


def observe(
    formula: str,
    common: Common,
    data: pd.DataFrame,
    cells: Cells,
    families: Collection[str],
    reserved: Collection[Any] = (),
    inflation: Inflation | None = None,
) -> Likelihood:
    """Evaluate the formula on the matched rows, and check the response against its family.

    A model that passes `inflation` takes the zip family as well as `families`.
    """
    families = [*families, "zip"] if inflation else families
    family = FAMILIES[check_family(common["family"], families)]
    given = common.get("trials")
    if family.needs_trials and given is None:
        raise InputError(f"The {family.name} family needs trials=, the number at risk in each row.")
    if given is not None and not family.needs_trials:
        raise InputError(f"The {family.name} family takes no trials. Leave trials= out.")
    used = [common.get("area"), given, getattr(data, "active_geometry_name", None), *reserved]
    names = [name for name in used if isinstance(name, str)]
    design = evaluate_formula(formula, data, cells.name_rows, reserved=names)
    if design.response.ndim > 1 or design.offset.ndim > 1:
        raise InputError(
            "This model takes one response and one offset, not cbind(...). For binomial data, "
            "put the cases on the left and give trials=."
        )
    if np.isnan(design.response).all():
        raise InputError(f"Every value of the response {design.response_names[0]!r} is missing.")
    matrix, offset = in_cell_order(design, cells)
    trials = np.ones(len(cells))
    if given is not None:
        trials = cells.from_rows(checks.per_row("trials", given, data))
    response = cells.from_rows(design.response)
    likelihood = family(
        Observations(formula, cells, response, offset, matrix, design.columns, trials)
    )
    likelihood.check()
    if inflation:
        inflation.attach(likelihood, data, [*names, *design.response_names])
    return likelihood


def pose(likelihood: Likelihood, graph: Graph | None, common: Common) -> Problem:
    """Add the priors and the run's settings."""
    observations = likelihood.observations
    columns = observations.columns
    require_full_rank(observations.design[observations.observed], columns)
    mean, precision = normal_prior(
        "beta", common.get("prior_mean_beta"), common.get("prior_var_beta"), columns
    )
    problem = Problem(
        likelihood,
        graph,
        RunSettings.from_arguments(common),
        standardising_transform(observations.design[observations.cells.has_row]),
        mean,
        precision,
        checks.variance_prior("prior_nu2", common.get("prior_nu2")),
        checks.variance_prior("prior_dispersion", common.get("prior_dispersion")),
    )
    problem.require_room(0)
    if graph is not None and len(graph.isolates):
        warn(
            f"These areas have no neighbours: {first_few(graph.isolates)}. They are smoothed "
            "towards the overall level only. Graph.connect_islands() joins each to its nearest.",
            IslandWarning,
        )
    return problem
