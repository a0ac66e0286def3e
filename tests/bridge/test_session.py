"""Values, errors and advice on their way to and from a real R."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import carpy
from r_compat import RError, RUnavailable, session
from r_compat.files import to_python

from .support import in_r

AWKWARD = ['"); stop("ran', "`x`", "a\\b", "naïve 区", "line\nbreak", "NA", ""]


def test_text_arrives_unchanged(r):
    assert in_r("nchar(x, 'bytes')", AWKWARD).content.tolist() == [len(s.encode()) for s in AWKWARD]
    assert in_r("x", AWKWARD).content == AWKWARD
    assert in_r("names(x)", dict.fromkeys(AWKWARD, 1)).content == AWKWARD


def test_matrices_factors_and_missing_values_mean_the_same_in_r(r):
    values = np.array([[1.0, 2, 3], [4, np.nan, 6]])
    levels = pd.Categorical(["b", None, "a"], ["b", "a"])
    code = """identical(x, rbind(c(1, 2, 3), c(4, NA, 6))) &&
        identical(y, factor(c("b", NA, "a"), c("b", "a"))) && identical(z, c(TRUE, FALSE))"""
    assert to_python(in_r(code, values, levels, [True, False])) is True
    np.testing.assert_array_equal(in_r("x", values).floats(), values)


def test_an_error_has_r_s_message_and_r_goes_on(r):
    with pytest.raises(RError, match=r"^the matrix is 3 by 2$"):
        in_r("stop('the matrix is ', 3, ' by ', 2)")
    assert to_python(in_r("1 + 1")) == 2


def test_a_warning_arrives_as_a_warning(r):
    with pytest.warns(carpy.CarpyWarning, match="R warned: take care"):
        assert to_python(in_r("warning('take care'); 3")) == 3


def test_an_interrupt_in_r_is_a_keyboard_interrupt(r):
    with pytest.raises(KeyboardInterrupt):
        in_r("signalCondition(structure(list(), class = c('interrupt', 'condition')))")


def test_r_s_output_goes_to_standard_error_or_nowhere(r, capsys):
    session.evaluate("function() cat('progress')", verbose=True)
    session.evaluate("function() { cat('more'); message('and more') }")
    assert tuple(capsys.readouterr()) == ("", "progress")


def test_a_missing_r_package_is_named(r):
    with pytest.raises(RUnavailable, match=r'install\.packages\("notInstalledHere"\)'):
        session.package_version("notInstalledHere")


def test_a_missing_r_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.delenv("R_HOME", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(RUnavailable, match=r"R is not on the PATH.*apt install r-base"):
        session.interface.__wrapped__()
    monkeypatch.setenv("R_HOME", str(tmp_path))
    with pytest.raises(RUnavailable, match="holds no R"):
        session.interface.__wrapped__()


@pytest.mark.parametrize(("version", "wanted"), [((4, 2, 2), "==3.5.17"), ((4, 5, 1), ">=3.6")])
def test_a_missing_or_mismatched_rpy2_names_the_right_one(monkeypatch, version, wanted):
    def not_found(name):
        raise session.metadata.PackageNotFoundError(name)

    monkeypatch.setattr(session, "_r_program", lambda: "R")
    monkeypatch.setattr(session, "_r_version", lambda: version)
    monkeypatch.setattr(session.metadata, "version", not_found)
    with pytest.raises(RUnavailable, match=f"needs rpy2: pip install 'rpy2{wanted}'"):
        session.interface.__wrapped__()
    monkeypatch.setattr(session.metadata, "version", lambda name: "9.9")
    monkeypatch.setitem(sys.modules, "rpy2", None)
    with pytest.raises(RUnavailable, match=rf"rpy2 9\.9 does not load with R 4\..*rpy2{wanted}"):
        session.interface.__wrapped__()


def test_carpy_and_the_bridge_import_without_starting_r():
    code = """import sys, carpy, carpy.cli
assert "r_compat" not in sys.modules
import r_compat
assert "rpy2" not in sys.modules and "rdata" not in sys.modules"""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", code], check=True, env=environment)


def test_starting_r_leaves_the_library_path_of_child_processes_alone(r):
    code = """import os, r_compat.session
before = os.environ.get("LD_LIBRARY_PATH")
r_compat.session.r_version()
assert os.environ.get("LD_LIBRARY_PATH") == before"""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", code], check=True, env=environment)
