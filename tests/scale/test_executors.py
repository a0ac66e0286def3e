import _thread
import multiprocessing
import os
import signal
import sys
import threading
import time
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

import carpy
from carpy import CarpyWarning, InputError
from carpy.errors import warn
from carpy.models import kmeans
from carpy.sampling import remote, tasks
from carpy.sampling.scheduler import Scheduler
from carpy.sampling.tasks import map_tasks
from studies import boundary_support, replicates
from tests.workflow.examples import assert_same, crashing_at, quick_fit
from tests.workflow.test_every_model import CASES, MODELS, arguments, fitted

RUN = {"n_sample": 3000, "thin": 7, "n_chains": 3}


@pytest.fixture
def threads():
    with ThreadPoolExecutor(2) as executor:
        yield executor


def local_cluster(n_workers):
    return pytest.importorskip("distributed").LocalCluster(
        n_workers=n_workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address=None,
        scheduler_kwargs={"dashboard": False},
    )


@pytest.fixture(scope="module")
def client():
    with local_cluster(2) as cluster:
        from distributed import Client

        with Client(cluster, set_as_default=False) as client:
            yield client


@pytest.fixture
def short_turns(monkeypatch):
    """Of about 90 draws."""
    monkeypatch.setattr(remote, "_TURN_BYTES", 80_000)


@pytest.fixture
def killed_worker(monkeypatch, tmp_path, short_turns):
    """The first worker to take a turn after warm-up is killed. Its ID is written to this file."""
    take_turn, record, caller = remote._take_turn, tmp_path / "killed", os.getpid()

    def doomed(*task):
        turn = take_turn(*task)
        if len(turn.draws[0]) and os.getpid() != caller:
            try:
                with record.open("x") as file:
                    file.write(str(os.getpid()))
            except FileExistsError:
                return turn
            os.kill(os.getpid(), signal.SIGKILL)
        return turn

    monkeypatch.setattr(remote, "_take_turn", doomed)
    return record


@pytest.mark.filterwarnings("ignore::carpy.CarpyWarning")
@pytest.mark.parametrize(("name", "family"), [case for case in CASES if "RAB" not in case[0]])
def test_every_model_gives_the_local_fit(name, family, threads, monkeypatch):
    """Threads are sent the pickled model too."""
    monkeypatch.setattr(remote, "_TURN_BYTES", 25_000)
    assert_same(fitted(name, family), MODELS[name](**arguments(name, family), executor=threads))


def test_dask_runs_to_an_automatic_length(client, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr("carpy.sampling.diagnostics.ESS_TARGET", 10**6)
    run = {"n_sample": None, "max_sample": 6000}
    with pytest.warns(carpy.ConvergenceWarning):
        fit = quick_fit(**run, executor=client, verbose=True)
    assert fit.mcmc_info["thin"] == 4 and "100%" in capsys.readouterr().err
    fit.save(tmp_path / "fit.nc")
    assert_same(quick_fit(**run), carpy.load(tmp_path / "fit.nc"))


def test_dask_maps_closures_and_passes_on_warnings(client):
    def task(number):
        warn(f"task {number}")
        return number**2, os.getpid()

    with pytest.warns(CarpyWarning) as caught:
        squares, ids = zip(*map_tasks(task, [(3,), (1,), (2,)], executor=client), strict=True)
    assert squares == (9, 1, 4) and os.getpid() not in ids
    own = [str(each.message) for each in caught if each.category is CarpyWarning]
    assert own == ["task 3", "task 1", "task 2"]


def test_an_error_on_a_worker_reaches_the_caller(client, monkeypatch):
    def failing(*_):
        raise MemoryError(os.getpid())

    monkeypatch.setattr(remote, "_take_turn", failing)
    with pytest.raises(MemoryError) as caught:
        quick_fit(executor=client)
    assert caught.value.args[0] in client.run(os.getpid).values()


@pytest.mark.filterwarnings("default")
def test_a_study_gives_the_same_results_on_a_cluster(client, tmp_path, monkeypatch):
    def run(folder, *options):
        monkeypatch.setattr(sys, "argv", ["study", "--output", str(tmp_path / folder), *options])
        return boundary_support.run("study", [(1,), (2,)], lambda rng, a: {"x": a * rng.random()})

    assert_same(run("here"), run("there", "--workers", client.scheduler.address))


def test_dask_survives_a_killed_worker(client, killed_worker):
    workers = client.run(os.getpid).values()
    assert_same(quick_fit(**RUN), quick_fit(**RUN, executor=client))
    assert int(killed_worker.read_text()) in workers
    client.wait_for_workers(2, timeout=120)  # so that no other test meets one that is starting


@pytest.mark.parametrize("wrapped", [False, True])
def test_a_lost_scheduler_leaves_the_rest_to_this_process(wrapped):
    """Tasks that are sent while the client tries to reconnect never end."""
    with local_cluster(0) as cluster:
        from distributed import Client

        client = Client(cluster.scheduler_address, set_as_default=False)
    deadline = time.monotonic() + 60
    while client.status == "running" and time.monotonic() < deadline:
        time.sleep(0.01)
    with tasks.Dispatcher(abs, client.get_executor() if wrapped else client, 1) as dispatcher:
        dispatcher.submit(0, (-1,), attempt=tasks.ATTEMPTS)
        client.close()
        with pytest.warns(CarpyWarning, match="the rest runs in this process"):
            while not (ended := dispatcher.finished()):
                assert time.monotonic() < deadline
    assert tasks.outcome(ended[0]) == 1


@pytest.mark.slow
def test_a_client_that_is_closed_leaves_the_rest_to_this_process(client, short_turns, monkeypatch):
    receive, other = (
        remote.RemoteScheduler._receive,
        type(client)(client.cluster, set_as_default=False),
    )
    monkeypatch.setattr(remote.RemoteScheduler, "_receive", lambda *a: (other.close(), receive(*a)))
    with pytest.warns(CarpyWarning, match="the rest runs in this process"):
        assert_same(quick_fit(**RUN), quick_fit(**RUN, executor=other))


def test_a_process_pool_that_breaks_leaves_the_rest_to_this_process(killed_worker):
    local = quick_fit(**RUN)
    killed_worker.touch()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_same(local, quick_fit(**RUN, executor=pool))
        killed_worker.unlink()
        with pytest.warns(CarpyWarning, match="the rest runs in this process"):
            assert_same(local, quick_fit(**RUN, executor=pool))
        with pytest.raises(InputError, match="takes no work"):
            quick_fit(**RUN, executor=pool)


def test_an_executor_that_stops_after_the_candidate_fits_does_not_waste_them(threads, monkeypatch):
    case, choose = ("kmeans.CARkmeans", "poisson"), kmeans.choose_k
    local = fitted(*case)
    monkeypatch.setattr(kmeans, "choose_k", lambda *a: threads.shutdown() or choose(*a))
    with pytest.warns(CarpyWarning, match="the rest runs in this process"):
        assert_same(local, kmeans.CARkmeans(**arguments(*case), executor=threads))


def test_a_closed_executor_is_refused_before_the_set_up(threads, monkeypatch):
    monkeypatch.setattr("carpy.models.problem.rough_fit", None)
    threads.shutdown()
    with pytest.raises(InputError, match="takes no work"):
        quick_fit(executor=threads)


def test_a_turn_brings_back_a_small_share_of_the_draws(threads, monkeypatch):
    """They are held beside the stored draws, which are all that the memory check counts."""
    receive, lengths = remote.RemoteScheduler._receive, []

    def measuring(self, index, turn):
        lengths.append(len(turn.draws[0]))
        receive(self, index, turn)

    monkeypatch.setattr(remote.RemoteScheduler, "_receive", measuring)
    monkeypatch.setattr(remote, "_SMALL_TURN_BYTES", 0)
    assert quick_fit(executor=threads).n_draws == sum(lengths) >= 16 * max(lengths)


@pytest.mark.parametrize("first", [True, False])
def test_a_checkpoint_resumes_with_or_without_the_executor(first, threads, tmp_path):
    with crashing_at(1500):
        quick_fit(**RUN, checkpoint=tmp_path, executor=threads if first else None)
    resumed = quick_fit(**RUN, checkpoint=tmp_path, executor=None if first else threads)
    assert_same(quick_fit(**RUN), resumed)


def test_ctrl_c_keeps_the_turns_that_came_back(ctrl_c, threads, short_turns, monkeypatch):
    receive, once = remote.RemoteScheduler._receive, threading.Lock()

    def interrupting(self, index, turn):
        if min(chain.stored for chain in self.chains) and once.acquire(blocking=False):
            _thread.interrupt_main()
        receive(self, index, turn)

    monkeypatch.setattr(remote.RemoteScheduler, "_receive", interrupting)
    monkeypatch.setattr("carpy.models.implied.FEWEST_VALUES", np.inf)  # so both runs store phi
    run = {"burnin": 100, "thin": 10, "n_chains": 3}
    with pytest.warns(carpy.ConvergenceWarning, match="interrupted"):
        stopped = quick_fit(**run, n_sample=10**6, executor=threads)
    repeat = quick_fit(**run, n_sample=int(stopped.mcmc_info["n.sample"]))
    np.testing.assert_array_equal(stopped.samples["phi"], repeat.samples["phi"])


def test_ctrl_c_ends_a_study_and_no_short_fit_is_scored(ctrl_c, monkeypatch):
    advance, scored = Scheduler.advance, []

    def interrupted(*details):
        advance(*details)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Scheduler, "advance", interrupted)
    monkeypatch.setattr(replicates, "_INTERRUPTED", threading.Event())
    with pytest.raises(SystemExit):
        scored.extend(replicates.map_replicates(quick_fit, [(), ()], 1))
    assert not scored and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    with pytest.raises(SystemExit):  # as the next task of a pool's worker would
        replicates._run_whole(int)


@pytest.mark.parametrize(
    "executor", [4, "tcp://127.0.0.1:8786", ThreadPoolExecutor, SimpleNamespace(submit=id)]
)
def test_what_is_not_an_executor_is_refused(executor):
    with pytest.raises(InputError, match="executor must be"):
        quick_fit(executor=executor)


def test_tasks_come_back_in_order_and_an_error_in_its_turn():
    second_is_done = threading.Event()

    def task(number):
        assert number or second_is_done.wait(60)
        second_is_done.set()
        return 1 / (2 - number)

    results = map_tasks(task, [(0,), (1,), (2,)], n_cores=2)
    assert [next(results), next(results)] == [0.5, 1.0]
    with pytest.raises(ZeroDivisionError):
        next(results)


@pytest.mark.parametrize("remotely", [False, True])
def test_ctrl_c_stops_the_fits_on_other_threads(remotely, ctrl_c, threads, monkeypatch):
    monkeypatch.setattr(remote, "TURN_SECONDS", 0.1)
    ended = threading.Event()

    def endless():
        _thread.interrupt_main()
        try:
            quick_fit(burnin=10**10, n_sample=10**10 + 10, executor=threads if remotely else None)
        finally:
            ended.set()

    with pytest.raises(KeyboardInterrupt):
        list(map_tasks(endless, [()], n_cores=2))
    assert ended.wait(60)


class Losing:
    """An executor that loses its first few tasks."""

    def __init__(self, count):
        self.count = count

    def submit(self, function, *arguments):
        future, self.count = Future(), self.count - 1
        if self.count >= 0:
            future.cancel()
        else:
            future.set_result(function(*arguments))
        return future


def test_a_lost_task_is_tried_again_but_not_for_ever():
    assert list(map_tasks(abs, [(-1,)], executor=Losing(tasks.ATTEMPTS - 1))) == [1]
    with pytest.raises(RuntimeError, match="lost the same task"):
        list(map_tasks(abs, [(-1,)], executor=Losing(tasks.ATTEMPTS)))


def test_work_that_cannot_travel_is_refused():
    with pytest.raises(InputError, match="cannot be sent"):
        list(map_tasks(id, [(threading.Lock(),)], executor=Losing(0)))
    with pytest.raises(InputError, match="same version"):
        tasks._unpack_and_call("0.0.0", b"", b"")
