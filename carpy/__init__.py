"""Bayesian disease mapping: conditional autoregressive models on compiled samplers."""

from . import MVS, MVST, ST, S, datasets
from ._version import __version__
from .archive.fits import load
from .errors import CarpyWarning, ConvergenceWarning, InputError, IslandWarning
from .explore.autocorrelation import moran
from .explore.expected import expected_counts
from .graph.borders import highlight_borders
from .graph.estimate import ApproximationWarning, W_estimate
from .graph.graph import Graph
from .inputs.tables import read_table
from .results.comparison import compare
from .results.fit import Fit
from .results.mixture import classify_risk
from .results.replicates import simulate

__all__ = [
    "MVS",
    "MVST",
    "ST",
    "ApproximationWarning",
    "CarpyWarning",
    "ConvergenceWarning",
    "Fit",
    "Graph",
    "InputError",
    "IslandWarning",
    "S",
    "W_estimate",
    "__version__",
    "classify_risk",
    "compare",
    "datasets",
    "expected_counts",
    "highlight_borders",
    "load",
    "moran",
    "read_table",
    "simulate",
]
