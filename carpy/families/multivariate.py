"""The Gaussian family with a variance for each outcome."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from .._ext import outcomes as compiled
from .base import Parameters
from .standard import Gaussian

if TYPE_CHECKING:
    from ..models.assembly import Assembly
    from ..models.outcomes import OutcomeProblem


class OutcomeGaussian(Gaussian):
    def parameters(self, draws: Mapping[str, np.ndarray], cells: Any) -> Parameters:
        return {"nu2": draws["nu2"][:, self.observations.cells.outcome[cells]]}

    def compile(self, chain: Assembly, y: np.ndarray, size: np.ndarray, eta: np.ndarray) -> Any:
        """The variances move together with the field, so their step is added with it."""
        parts = cast("OutcomeProblem", chain.problem).parts
        nu2 = [chain.disperse(part.start.dispersion) for part in parts]
        return compiled.OutcomeGaussian(chain.state, y, size, eta, nu2)
