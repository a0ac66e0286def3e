"""S.glm"""

from __future__ import annotations

from typing import Unpack

from ..inputs.observations import as_table
from ..results.fit import Fit
from .arguments import Common, model_function
from .assembly import Assembly
from .fitting import fit_model
from .problem import STANDARD_FAMILIES, observe, pose
from .rows import unmapped_cells


@model_function
def glm(formula: str, **common: Unpack[Common]) -> Fit:
    """A generalised linear model with no random effects, and so no map.

    The linear predictor is x'beta + offset. Every row is an observation; `area` only labels it.
    """
    data = as_table(common["data"])
    cells = unmapped_cells(data, common.get("area"))
    problem = pose(observe(formula, common, data, cells, STANDARD_FAMILIES), None, common)

    def assemble(chain: Assembly) -> None:
        chain.accept |= chain.family_steps

    return fit_model("S.glm", "None", problem, assemble, ())
