"""What a family supplies."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ..errors import InputError
from ..inputs.observations import Observations

if TYPE_CHECKING:
    from ..models.assembly import Assembly

# Arrays that broadcast against a (draws, cells) linear predictor: "trials", and the family's own.
Parameters = Mapping[str, np.ndarray]


class Likelihood(ABC):
    """A response distribution with its link. `eta` always includes the offset."""

    name: ClassVar[str]
    description: ClassVar[str]
    risk_name: ClassVar[str]
    needs_trials: ClassVar[bool] = False
    blocks: ClassVar[tuple[str, ...]] = ()  # its own entries in `samples`
    neutral_risk: ClassVar[float | None] = None

    def __init__(self, observations: Observations) -> None:
        self.observations = observations

    def refuse(self, bad_cells: np.ndarray, problem: str, remedy: str) -> None:
        if bad_cells.any():
            cells = self.observations.cells
            raise InputError(f"{problem} {cells.name_rows(bad_cells[cells.cell_of_row])}. {remedy}")

    def notes(self) -> list[str]:
        """Further lines for the printed fit."""
        return []

    def parameters(self, draws: Mapping[str, np.ndarray], cells: Any) -> Parameters:
        """From (draws, width) arrays of the family's `blocks`, for a slice or array of cells."""
        return {"trials": self.observations.trials[cells], **{b: draws[b] for b in self.blocks}}

    @abstractmethod
    def check(self) -> None:
        """Raise an InputError if the responses are impossible in this family."""

    @abstractmethod
    def compile(self, chain: Assembly, y: np.ndarray, size: np.ndarray, eta: np.ndarray) -> Any:
        """The compiled family of one chain. Its own steps and parameters are added to `chain`."""

    @abstractmethod
    def empirical_predictor(self) -> np.ndarray:
        """A finite guess at each observed cell's eta, from its own response alone."""

    def bounds_predictor(self) -> tuple[np.ndarray, np.ndarray]:
        """Whether each cell's likelihood vanishes as eta falls, and as it rises."""
        return self.observations.observed, self.observations.observed

    @abstractmethod
    def mean(self, eta: np.ndarray, parameters: Parameters) -> np.ndarray: ...

    @abstractmethod
    def pearson_variance(
        self, fitted: np.ndarray, eta: np.ndarray, parameters: Parameters
    ) -> np.ndarray:
        """The variance of y, from its fitted mean and the plug-in eta and parameters."""

    @abstractmethod
    def log_density(self, y: np.ndarray, eta: np.ndarray, parameters: Parameters) -> np.ndarray:
        """With all its constants."""

    @abstractmethod
    def simulate(
        self, eta: np.ndarray, parameters: Parameters, rng: np.random.Generator
    ) -> np.ndarray: ...

    @abstractmethod
    def risk(self, eta: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """The quantity that a disease map shows."""

    def working_response(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The response and weight of one Newton step, at unit dispersion, for starting values."""
        known = {"trials": self.observations.trials}
        mean = self.mean(eta, known)
        weight = np.maximum(self.pearson_variance(mean, eta, known), 1e-10)
        return eta + (self.observations.response - mean) / weight, weight
