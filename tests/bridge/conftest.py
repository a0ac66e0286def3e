import os

import pytest

import r_compat

from .support import require

pytest.importorskip("rdata", reason="the bridge needs rdata: pip install 'carpy-bayes[r]'")


@pytest.fixture(scope="session")
def r():
    """R with coda. Continuous integration installs both, so there a skip would hide a fault."""
    if os.environ.get("CARPY_REQUIRE_R"):
        assert r_compat.why_unavailable("coda") is None
    require("coda")


@pytest.fixture(scope="session")
def carbayes(r):
    require("CARBayes")


@pytest.fixture(scope="session")
def carbayesst(r):
    require("CARBayesST")
