"""What the space-time models that are built from main effects have in common."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..graph.lattice import Lattice
from .arguments import Common
from .assembly import Assembly
from .effects import EffectPlan, LerouxField
from .problem import Problem, prepare


def prepare_panel(formula: str, common: Common, W: Any, time: str | None) -> Problem:
    problem = prepare(formula, common, W, time=time, temporal=True)
    if problem.cells.n_periods < 2:
        raise InputError("This model needs at least 2 periods, but data has 1. Use S.CARleroux.")
    return problem


def temporal_plan(problem: Problem, rho: float | None) -> EffectPlan:
    """A Leroux effect on the periods, in which consecutive ones are neighbours."""
    links = np.ones(problem.cells.n_periods - 1)
    path = sparse.csr_array(sparse.diags_array([links, links], offsets=[-1, 1]))
    return EffectPlan(problem, rho, lattice=Lattice(path), node=problem.cells.period)


def report_dependence(
    chain: Assembly, fields: Mapping[str, tuple[EffectPlan, LerouxField]]
) -> None:
    """Each field's rho, under its label, as a column of the block "rho" unless it is fixed."""
    for label, (plan, field) in fields.items():
        fixed, step = plan.rho is not None, field.hyperparameters
        chain.parameter(label, field.effect.rho_array, block="rho", step=step, fixed=fixed)
        chain.accept[label] = None if fixed else step


def report_variances(chain: Assembly, fields: Mapping[str, LerouxField]) -> None:
    for label, field in fields.items():
        chain.parameter(label, field.effect.tau2_array, block="tau2", step=field.hyperparameters)
