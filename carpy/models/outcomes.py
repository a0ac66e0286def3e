"""From a call with several responses to everything that its chains share."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from ..errors import InputError, first_few
from ..families import Likelihood
from ..families.multinomial import Multinomial
from ..families.multivariate import OutcomeGaussian
from ..families.standard import Binomial, Gaussian, Poisson
from ..graph.graph import Graph
from ..inputs import checks
from ..inputs.cells import Cells
from ..inputs.formula import Design, evaluate_formula
from ..inputs.observations import Observations
from .arguments import Common
from .problem import Problem, check_family, pose
from .regression import in_cell_order
from .start import Start

OUTCOME_FAMILIES: dict[str, type[Likelihood]] = {
    family.name: family for family in (Poisson, Binomial, OutcomeGaussian, Multinomial)
}
_FAMILY_OF_PART: dict[type[Likelihood], type[Likelihood]] = {
    Multinomial: Binomial,
    OutcomeGaussian: Gaussian,
}
_TRACE = 1e-6  # of a count, so that a pair of empty categories still has some trials


@dataclass
class OutcomeProblem(Problem):
    """`parts` holds a problem of one response for each set of coefficients.

    That is each outcome, or for the multinomial each category against the baseline.
    """

    parts: list[Problem] = field(default_factory=list)

    @cached_property
    def part_of_cell(self) -> np.ndarray:
        """The baseline category comes after the last part."""
        n_outcomes = self.cells.n_outcomes
        return (self.cells.outcome - (n_outcomes - len(self.parts))) % n_outcomes

    @cached_property
    def cell_order(self) -> np.ndarray:
        """Part by part, so that cell i is site i of the field."""
        within = self.parts[0].cell_order
        n_outcomes = self.cells.n_outcomes
        outcomes = np.argsort(self.part_of_cell[:n_outcomes])
        return np.ravel(n_outcomes * within + outcomes[:, None])

    @cached_property
    def design(self) -> np.ndarray:
        return _block_design(self.parts[0].design, self.cells.n_outcomes, len(self.parts))

    @cached_property
    def start(self) -> Start:
        starts = [part.start for part in self.parts]
        baseline = [np.zeros(len(starts[0].weight))] * (self.cells.n_outcomes - len(starts))
        return replace(
            starts[0],
            beta=np.concatenate([start.beta for start in starts]),
            beta_root=block_diag(*(start.beta_root for start in starts)),
            residual=np.column_stack(baseline + [start.residual for start in starts]).ravel(),
            weight=np.column_stack(baseline + [start.weight for start in starts]).ravel(),
            variance=min(start.variance for start in starts),
        )


def prepare_outcomes(
    formula: str,
    common: Common,
    data: pd.DataFrame,
    cells: Cells,
    graph: Graph | None,
    families: Collection[str],
    time: str | None = None,
) -> OutcomeProblem:
    """`cells` are those of one response."""
    family = OUTCOME_FAMILIES[check_family(common["family"], families)]
    given = common.get("trials")
    if family.needs_trials and given is None:
        raise InputError(f"The {family.name} family needs trials=, the number at risk in each row.")
    if given is not None and not family.needs_trials:
        raise InputError(f"The {family.name} family takes no trials. Leave trials= out.")
    used = [common.get("area"), time, getattr(data, "active_geometry_name", None)]
    used += given if isinstance(given, list | tuple) else [given]
    design = evaluate_formula(
        formula, data, cells.name_rows, reserved=[name for name in used if isinstance(name, str)]
    )
    names = _outcome_names(design, family is Multinomial)
    offsets = _offsets(design, family is Multinomial)
    matrix, offset = in_cell_order(replace(design, offset=offsets), cells)
    response = cells.from_rows(design.response)
    offset = np.broadcast_to(offset.reshape(len(cells), -1), response.shape).copy()
    trials = np.ones(response.shape)
    if given is not None:
        trials = cells.from_rows(_trials(given, data, len(names), family is Multinomial))
    modelled = names[1:] if family is Multinomial else names
    joint = Observations(
        formula,
        cells.with_outcomes(names),
        response.ravel(),
        offset.ravel(),
        _block_design(matrix, len(names), len(modelled)),
        [f"{name} - {column}" for name in modelled for column in design.columns],
        trials.ravel(),
        unit_size=len(names) if family is Multinomial else 1,
    )
    likelihood = family(joint)
    likelihood.check()
    if isinstance(likelihood, Multinomial):
        likelihood = _completed(likelihood)
        response = likelihood.by_row(likelihood.filled_counts()) + _TRACE
        trials = response + response[:, :1]

    parts: list[Problem] = []
    for name in modelled:
        j = names.index(name)
        if np.isnan(response[:, j]).all():
            raise InputError(f"Every value of the response {name!r} is missing.")
        labels = [f"{name} - {column}" for column in design.columns]
        own = Observations(
            formula, cells, response[:, j], offset[:, j], matrix, labels, trials[:, j]
        )
        # Only the first is given the map, so that its warnings come once.
        part = pose(_FAMILY_OF_PART.get(family, family)(own), None if parts else graph, common)
        parts.append(replace(part, graph=graph))
    first = parts[0]
    shared: dict[str, Any] = {item.name: getattr(first, item.name) for item in fields(first)}
    shared |= {
        "likelihood": likelihood,
        "transform": block_diag(*(part.transform for part in parts)),
        "prior_mean": np.tile(first.prior_mean, len(parts)),
        "prior_precision": np.tile(first.prior_precision, len(parts)),
    }
    return OutcomeProblem(**shared, parts=parts)


def _block_design(matrix: np.ndarray, n_outcomes: int, n_parts: int) -> np.ndarray:
    """A row for each outcome of each row; a baseline's is zero. Unknown rows stay NaN."""
    return np.kron(np.eye(n_outcomes)[:, -n_parts:], matrix[:, None, :]).reshape(
        len(matrix) * n_outcomes, n_parts * matrix.shape[1]
    )


def _outcome_names(design: Design, multinomial: bool) -> list[str]:
    if design.response.ndim < 2:
        raise InputError(
            "This model needs several responses, as in 'cbind(y1, y2) ~ x', but the formula has "
            f"only {design.response_names[0]!r}."
        )
    names = design.response_names
    if multinomial:
        names = [
            f"Category {j}" if name == f"Variable {j}" else name for j, name in enumerate(names, 1)
        ]
    repeated = {name for name in names if names.count(name) > 1}
    if repeated:
        raise InputError(f"cbind(...) names {first_few(sorted(repeated))} twice. Keep one.")
    return names


def _offsets(design: Design, multinomial: bool) -> np.ndarray:
    """A column for each response. The baseline category's is zero."""
    offset = design.offset.reshape(len(design.offset), -1)
    count, width = design.response.shape[1], offset.shape[1]
    if multinomial and width == count - 1:
        return np.column_stack([np.zeros(len(offset)), offset])
    if multinomial and width == count:
        return offset - offset[:, :1]
    if width == count or (width == 1 and not (multinomial and offset.any())):
        return np.broadcast_to(offset, design.response.shape)
    wanted = f"{count - 1} (each category but the first)" if multinomial else f"{count} or 1"
    raise InputError(
        f"The offset has {width} column{'s' if width > 1 else ''}, but the {count} responses "
        f"need {wanted}. Write offset(cbind(...)) with one for each."
    )


def _trials(given: Any, data: pd.DataFrame, count: int, multinomial: bool) -> np.ndarray:
    """From one column or array, which serves every response, or from one for each."""
    columns = [given]
    if isinstance(given, pd.DataFrame):
        columns = [given.iloc[:, j] for j in range(given.shape[1])]
    elif isinstance(given, list | tuple) and all(isinstance(item, str) for item in given):
        columns = list(given)
    elif isinstance(given, np.ndarray | list | tuple) and np.array(given, dtype=object).ndim == 2:
        columns = list(np.array(given, dtype=object).T)
    if len(columns) != 1 and (multinomial or len(columns) != count):
        wanted = "one, the total of each row" if multinomial else f"{count}, or one for them all"
        raise InputError(f"trials has {len(columns)} columns, but the responses need {wanted}.")
    values = np.column_stack([checks.per_row("trials", column, data) for column in columns])
    return np.broadcast_to(values, (len(data), count))


def _completed(likelihood: Multinomial) -> Multinomial:
    """A row's only missing count is what the others leave of its trials."""
    observations = likelihood.observations
    missing = likelihood.by_row(~observations.observed)
    lone = np.ravel(missing & (missing.sum(axis=1, keepdims=True) == 1))
    response = np.where(lone, likelihood.unallocated, observations.response)
    return Multinomial(replace(observations, response=response))
