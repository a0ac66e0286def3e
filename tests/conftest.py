import signal

import matplotlib
import pytest

import carpy

matplotlib.use("Agg")


@pytest.fixture
def ctrl_c():
    """A process that was started in the background ignores Ctrl-C, even a simulated one."""
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, handler)


@pytest.fixture(scope="session")
def st_louis():
    return carpy.datasets.st_louis()


@pytest.fixture(scope="session")
def st_louis_fit(st_louis):
    return carpy.ST.CARar(
        "homicides ~ offset(log(expected)) + deprivation",
        family="poisson",
        data=st_louis.data,
        W=st_louis.graph,
        area="fips",
        time="period",
        seed=1,
        verbose=False,
    )
