"""A small map with shapes, and quick fits on it."""

from contextlib import contextmanager
from functools import cache
from unittest import mock

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import sparse

import carpy
from carpy.sampling import driver
from carpy.sampling.scheduler import Scheduler
from tests.support.maps import family_arguments, panel


@cache
def town(first_id="t00"):
    """Twelve squares, four by three, and an island."""
    corners = [(x, y) for y in range(3) for x in range(4)] + [(5, 1)]
    boxes = [shapely.box(x * 1e3, y * 1e3, (x + 1) * 1e3, (y + 1) * 1e3) for x, y in corners]
    ids = [first_id] + [f"t{i:02}" for i in range(1, 12)] + ["isle"]
    shapes = geopandas.GeoDataFrame({"id": ids}, geometry=boxes, crs="EPSG:27700")
    return carpy.Graph.from_geodataframe(shapes, "id", rook=True)


def quick_fit(family="poisson", *, graph=None, data=None, model=carpy.ST.CARar, **options):
    graph = graph or town()
    arguments = {**family_arguments(family), "W": graph, "area": "id", "time": "year"}
    arguments |= {"n_sample": 500, "seed": 1, "verbose": False, "n_cores": 1, **options}
    return model(data=panel(graph, 4) if data is None else data, **arguments)


@contextmanager
def stages():
    """Yields the iteration from which each stage of a run sets out."""
    starts, advance = [], Scheduler.advance

    def watched(self, until, report):
        starts.append(self.chains[0].iteration)
        advance(self, until, report)

    with mock.patch.object(Scheduler, "advance", watched):
        yield starts


class Crash(Exception):
    pass


@contextmanager
def crashing_at(iteration):
    """Stands in for a kill: the run writes a checkpoint at that iteration, and goes no further."""

    def doomed(keeper, scheduler, report):
        scheduler.advance(min(iteration, keeper.sampler.goal), report)
        if iteration <= keeper.sampler.goal:
            keeper.keep()
            raise Crash

    with mock.patch.object(driver._Keeper, "advance", doomed), pytest.raises(Crash):
        yield


def assert_same(first, second):
    """Of any two values that a fit can hold."""
    assert type(first) is type(second) or not hasattr(first, "__len__")
    if isinstance(first, pd.DataFrame):
        pd.testing.assert_frame_equal(first, second, check_exact=True, check_freq=False)
        assert first.attrs == second.attrs
    elif isinstance(first, pd.Series):
        pd.testing.assert_series_equal(first, second, check_exact=True, check_freq=False)
    elif isinstance(first, pd.Index):
        pd.testing.assert_index_equal(first, second)
    elif isinstance(first, carpy.Graph):
        assert_same(*([g.ids, g.to_sparse(), g.geometry] for g in (first, second)))
    elif sparse.issparse(first):
        assert first.nnz == second.nnz
        assert_same(first.toarray(), second.toarray())
    elif isinstance(first, dict):
        assert_same(list(first.items()), list(second.items()))
    elif isinstance(first, list | tuple):
        for a, b in zip(first, second, strict=True):
            assert_same(a, b)
    elif type(first).__module__.startswith("carpy"):
        assert type(first) is type(second)
        for name in getattr(first, "__dataclass_fields__", vars(second)):
            assert_same(getattr(first, name), getattr(second, name))
    else:
        np.testing.assert_array_equal(first, second, strict=isinstance(first, np.ndarray))
