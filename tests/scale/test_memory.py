"""The estimate that admits a fit, against the bytes that the fit then takes."""

import tracemalloc
from contextlib import contextmanager

import pytest

import carpy
from carpy.archive import container
from carpy.models import kmeans
from carpy.sampling import estimators, memory, storage
from tests.support.maps import family_arguments, grid, panel
from tests.workflow.examples import assert_same, crashing_at, quick_fit, stages

RUN = {"burnin": 0, "seed": 1, "n_cores": 1, "verbose": False}


@pytest.fixture
def estimates(monkeypatch):
    noted = []
    monkeypatch.setattr(storage, "require_memory", lambda needed, *_: noted.append(needed))
    return noted


@contextmanager
def traced():
    """Yields a function that gives the peak so far."""
    estimators._score_table.cache_clear()
    tracemalloc.start()
    try:
        yield lambda: tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def glm(n_areas, family="poisson", **options):
    data = panel(carpy.Graph(grid(1, n_areas))).assign(negative_binomial=lambda t: t["poisson"])
    return carpy.S.glm(**family_arguments(family), data=data, **RUN, **options)


@pytest.mark.parametrize("n_chains", [1, 3])
def test_resuming_does_not_hold_the_draws_twice(n_chains, estimates, tmp_path):
    run = {"n_sample": 3000 // n_chains, "n_chains": n_chains}
    stop = run["n_sample"] - 7
    with crashing_at(stop):
        glm(1000, **run, checkpoint=tmp_path)
    with traced() as peak, stages() as starts:
        resumed = glm(1000, **run, checkpoint=tmp_path)
        assert peak() < 1.1 * estimates[-1]
    assert starts[0] == stop
    assert_same(glm(1000, **run), resumed)


@pytest.mark.parametrize(
    "change", [lambda draws: draws[1:], lambda draws: [each[:, :, :1] for each in draws]]
)
def test_a_checkpoint_with_other_draws_is_refused(change, tmp_path):
    quick_fit(checkpoint=tmp_path)
    (file,) = tmp_path.glob("run-*.nc")
    saved = container.read(file, "checkpoint")
    container.write(file, "checkpoint", saved | {"draws": change(saved["draws"])})
    with pytest.raises(carpy.InputError, match=r"run-.*not those that this run keeps\. Delete"):
        quick_fit(checkpoint=tmp_path)


@pytest.mark.parametrize(
    ("n_areas", "family", "n_chains", "n_sample"),
    [(3, "poisson", 1, 70_003), (12, "poisson", 2, 35_000), (32, "negative_binomial", 2, 10_000)],
)
def test_the_estimate_covers_a_long_narrow_run(n_areas, family, n_chains, n_sample, estimates):
    """The peak is in the checks, in risk() and in the criteria, in that order."""
    glm(n_areas, family, n_sample=20).risk()
    with traced() as peak:
        fit = glm(n_areas, family, n_sample=n_sample, n_chains=n_chains)
        str(fit), fit.risk()
        assert peak() < estimates[-1] < 2 * peak()


@pytest.mark.parametrize("n_sample", [2000, 6000], ids=["field stored", "field implied"])
def test_kmeans_runs_no_more_fits_at_once_than_there_is_room_for(n_sample, estimates, monkeypatch):
    graph = carpy.Graph(grid(20, 20))
    call = {**family_arguments("poisson"), "data": panel(graph), "W": graph, "K": 4, **RUN}
    call |= {"n_sample": n_sample}
    alone = carpy.S.CARkmeans(**call)
    room, threads, map_tasks = 2.5 * max(estimates), [], kmeans.map_tasks

    def counted(*arguments, **options):
        threads.append(options["n_cores"])
        return map_tasks(*arguments, **options)

    monkeypatch.setattr(memory, "available_memory", lambda: room)
    monkeypatch.setattr(kmeans, "map_tasks", counted)
    with traced() as peak:
        fit = carpy.S.CARkmeans(**call | {"n_cores": 4})
        assert peak() < room
    assert threads == [2]
    assert fit.candidates().equals(alone.candidates())


def test_kmeans_is_refused_at_once_if_the_chosen_fit_has_no_room_for_its_field(monkeypatch):
    """The draws take 48 MB, and as much again when the field is worked out."""
    monkeypatch.setattr(memory, "available_memory", lambda: 8e7)
    monkeypatch.setattr(kmeans, "map_tasks", None)
    graph = carpy.Graph(grid(20, 20))
    call = {**family_arguments("poisson"), "data": panel(graph), "W": graph, **RUN}
    with pytest.raises(carpy.InputError, match=r"The chosen fit would need about 0\.1. GB"):
        carpy.S.CARkmeans(**call, n_sample=15_000)


@pytest.mark.parametrize(("each", "count"), [(1, 4), (34, 2), (101, 1)])
def test_the_tasks_at_once_are_from_one_to_those_wanted(each, count, monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 100)
    assert memory.how_many_fit(each, 4) == count
