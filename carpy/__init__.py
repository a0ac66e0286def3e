"""Bayesian disease mapping: conditional autoregressive models on compiled samplers."""

from . import ST, S, datasets
from ._version import __version__
from .errors import CarpyWarning, ConvergenceWarning, InputError, IslandWarning
from .graph.graph import Graph
from .inputs.tables import read_table
from .results.fit import Fit

__all__ = [
    "ST",
    "CarpyWarning",
    "ConvergenceWarning",
    "Fit",
    "Graph",
    "InputError",
    "IslandWarning",
    "S",
    "__version__",
    "datasets",
    "read_table",
]
