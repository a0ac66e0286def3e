"""carpy's fits under R's own functions."""

import numpy as np
import pytest

import carpy
import r_compat
from r_compat.export import fit_as_value
from r_compat.files import to_python

from .support import GRAPH, in_r, small_call


@pytest.fixture(scope="module")
def fit():
    arguments = small_call(n_periods=3, n_sample=300, n_chains=2, rho_T=0.5)
    arguments["data"].loc[[5, 41], "poisson"] = np.nan
    return carpy.ST.CARar(**arguments | {"data": arguments["data"].drop(index=9)})


def test_fitted_and_coda_work_on_the_object(r, fit):
    converted = r_compat.to_r(fit)
    from rpy2 import robjects

    samples = converted.rx2("samples")
    assert list(converted.rclass) == ["CARBayesST"]
    np.testing.assert_array_equal(list(robjects.r["fitted"](converted)), fit.fitted_values)
    assert min(robjects.r("coda::effectiveSize")(samples.rx2("beta"))) > 50
    assert robjects.r("function(x) coda::gelman.diag(x)$psrf[1]")(samples.rx2("tau2"))[0] < 1.2
    means = robjects.r("function(x) summary(x)$statistics[, 'Mean']")(samples.rx2("beta"))
    assert dict(zip(means.names, means, strict=True)) == pytest.approx(dict(fit.coef()))


def test_columns_follow_the_data_or_are_named(r, fit):
    code = """list(fitted = colMeans(as.matrix(x$samples$fitted)),
        Y = colMeans(as.matrix(x$samples$Y)), phi = coda::varnames(x$samples$phi),
        variables = all.vars(update(x$formula, . ~ . + z)))"""
    seen = to_python(in_r(code, fit_as_value(fit)))
    np.testing.assert_allclose(seen["fitted"], fit.fitted_values)
    missing = fit.fitted_values[fit.residuals["response"].isna()]
    np.testing.assert_allclose(seen["Y"], missing, rtol=0.1)
    assert seen["phi"][21] == f"{GRAPH.ids[1]}:2002"
    assert set(seen["variables"]) == {"poisson", "expected", "x", "z"}


def test_the_package_s_own_methods_work(carbayesst, fit):
    code = """list(printed = capture.output(print(x)), pearson = residuals(x),
        response = residuals(x, type = "response"), logLik = unname(logLik(x)),
        X = model.matrix(x))"""
    seen = to_python(in_r(code, fit_as_value(fit)))
    printed = "\n".join(seen["printed"])
    assert f"Regression equation - {fit.formula}" in printed and "NULL" not in printed
    assert f"{fit.summary_results.loc['tau2', 'Mean']:.4f}" in printed
    for kind in ("pearson", "response"):
        np.testing.assert_array_equal(seen[kind], fit.residuals[kind])
    assert seen["logLik"] == fit.logLik()
    np.testing.assert_array_equal(seen["X"], fit.X)


def test_r_reads_the_file(r, fit, tmp_path):
    r_compat.write_r(fit, tmp_path / "fit.rds")
    same = in_r("identical(readRDS(x), y)", str(tmp_path / "fit.rds"), fit_as_value(fit))
    assert to_python(same) is True


def test_a_written_fit_reads_back_without_r(fit, tmp_path):
    r_compat.write_r(fit, tmp_path / "fit.rds")
    saved = r_compat.read_r(tmp_path / "fit.rds")
    assert (saved.name, saved.formula) == ("ST.CARar", fit.formula)
    np.testing.assert_array_equal(saved.samples["phi"], fit.samples["phi"])
    np.testing.assert_array_equal(saved.residuals, fit.residuals)


def test_bad_input(fit, tmp_path):
    with pytest.raises(carpy.InputError, match="not a str"):
        r_compat.write_r("fit", tmp_path / "fit.rds")
    with pytest.raises(carpy.InputError, match="Cannot write"):
        r_compat.write_r(fit, tmp_path / "absent" / "fit.rds")
