"""What the bridge's tests need of the machine, and their small map."""

import pytest

import carpy
import r_compat
from r_compat.session import evaluate

from ..support import maps


def require(*packages):
    """Skip, with the bridge's own advice, unless R and these R packages can run."""
    if reason := r_compat.why_unavailable(*packages):
        pytest.skip(reason)


def in_r(code, *values):
    """The value of R code, in which x, y and z are the given values."""
    return evaluate(f"local(function(x, y, z) {{{code}}}, new.env(parent = globalenv()))", *values)


GRAPH = carpy.Graph(maps.grid(4, 5), [f"area {i:02}" for i in range(20)])


def small_call(family="poisson", n_periods=1, **changes):
    """Arguments for a model of 20 areas, with the rows shuffled."""
    data = maps.panel(GRAPH, n_periods).sample(frac=1, random_state=0)
    arguments = {**maps.family_arguments(family), "data": data, "W": GRAPH, "area": "id"}
    time = {"time": "year"} if n_periods > 1 else {}
    return arguments | time | {"seed": 1, "verbose": False} | changes
