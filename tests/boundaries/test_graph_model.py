"""ST.CARgraph: its first stage, and its posterior against an oracle and by calibration."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize
from scipy.special import expit

import carpy
from carpy.graph.estimate import W_estimate
from carpy.models import period_fields
from carpy.models.estimated_graph import CARgraph

from ..support import calibration, oracle
from ..support.maps import awkward_graph, dense, family_arguments, grid, panel

QUICK = {"burnin": 20, "n_sample": 60, "seed": 1, "verbose": False}
PRIOR, PRIOR_NU2 = (3.0, 0.6), (4.0, 0.6)
BETA_MEAN, BETA_VARIANCE = np.array([0.4, -0.1]), np.array([0.3, 0.2])
TRIANGLE = dense(3, [(0, 1), (1, 2), (0, 2)])
SURFACES = np.array([[0, 1, 2], [1, 0, 2], [0, 2, 1.0]])  # each makes a different area the middle


@dataclass(frozen=True)
class Case:
    family: str
    n_periods: int
    spatial: str = "leroux"
    intercept: bool = True
    rho: float | None = None


@cache
def table(case):
    rng, size = np.random.default_rng(1), 3 * case.n_periods
    data = pd.DataFrame({"x": rng.normal(2, 3, size), "o": rng.uniform(0.5, 1.7, size), "n": 12})
    data["y"] = oracle.simulate_response(rng, case.family, rng.normal(data.o, 0.7), data.n, 0.2)
    data.loc[1, "y"] = np.nan
    return data.assign(s=SURFACES[: case.n_periods].ravel())


def stationary_covariance(a, n_periods):
    return a[:, None, None] ** linalg.toeplitz(np.arange(n_periods))


@cache
def oracle_draws(case):
    N, bym, gaussian = case.n_periods, case.spatial == "bym", case.family == "gaussian"
    x, y, offset, trials = (table(case)[name].to_numpy() for name in "xyon")
    keep = slice(1 - case.intercept, None)
    design = np.column_stack([np.ones(len(x)), (x - case.intercept * x.mean()) / x.std(ddof=1)])
    design, mean, variance = design[:, keep], BETA_MEAN[keep], BETA_VARIANCE[keep]
    graphs = [W_estimate(TRIANGLE, surface).to_dense() for surface in SURFACES[:N]]
    assert len({graph.tobytes() for graph in graphs}) == N
    in_space, in_time = np.kron(np.eye(N), oracle.zero_sum_basis(3)), oracle.zero_sum_basis(N)
    cuts = np.cumsum([len(mean), 2 * N, 2 * N * bym, N - 1, N, N, 1, 1, gaussian])

    def log_density(point):
        b, phi, theta, delta, log_tau2, other, log_v, fisher, log_nu2, _ = np.split(point, cuts, 1)
        phi, delta = phi @ in_space, delta @ in_time
        eta = offset + b @ design.T + phi + np.repeat(delta, 3, axis=1)
        total = -0.5 * ((b - mean) ** 2 / variance).sum(axis=1) - 0.5 * 0.15 * fisher[:, 0] ** 2
        total += oracle.log_inverse_gamma(np.hstack([log_tau2, log_v]), PRIOR).sum(axis=1)
        total += oracle.log_inverse_gamma(log_nu2, PRIOR_NU2).sum(axis=1)
        a, v = np.tanh(fisher / 2), np.exp(log_v)
        innovations = np.hstack([delta[:, :1], delta[:, 1:] - a * delta[:, :-1]])
        variances = np.hstack([v] + [v * (1 - a**2)] * (N - 1))
        total -= 0.5 * (innovations**2 / variances + np.log(variances)).sum(axis=1)
        for t, W in enumerate(graphs):
            rho = 1 if bym else case.rho or expit(other[:, t])
            layer = phi[:, None, 3 * t : 3 * t + 3]
            total += oracle.log_leroux(W, layer, rho, np.exp(log_tau2[:, t]))
        if bym:
            theta = theta @ in_space
            eta = eta + theta
            total += oracle.log_inverse_gamma(other, PRIOR).sum(axis=1) - 1.5 * other.sum(axis=1)
            total -= 0.5 * (theta**2 / np.repeat(np.exp(other), 3, axis=1)).sum(axis=1)
        else:
            total -= 0.5 * (other**2).sum(axis=1) / 10
        return total + oracle.log_likelihood(case.family, y, eta, trials, np.exp(log_nu2.sum(1)))

    draws = oracle.metropolis(log_density, np.zeros(cuts[-1]), n_chains=128, n_steps=500 * cuts[-1])
    b, phi, _, delta, log_tau2, other, log_v, fisher, log_nu2, _ = np.split(draws, cuts, 2)
    beta = b / np.array([1, x.std(ddof=1)])[keep]
    beta[..., 0] -= case.intercept * x.mean() * beta[..., -1]
    a = np.tanh(fisher / 2)
    found = {"beta": beta, "phi": phi @ in_space, "delta": delta @ in_time, "rho.T": a}
    found |= {"tau2": log_tau2, "tau2.T": log_v + np.log(1 - a**2)}
    if case.rho is None:
        found |= {"sigma2": other} if bym else {"rho": expit(other)}
    return found | ({"nu2": log_nu2} if gaussian else {})


def disagreements(case):
    with pytest.warns(UserWarning, match="q=0|converged"):
        draws = CARgraph(
            "y ~ offset(o) + x" + ("" if case.intercept else " - 1"),
            family=case.family,
            data=table(case),
            W=TRIANGLE,
            graph="varying",
            q=0,
            surface="s",
            spatial=case.spatial,
            rho_S=case.rho,
            trials="n" if case.family == "binomial" else None,
            prior_mean_beta=BETA_MEAN[1 - case.intercept :],
            prior_var_beta=BETA_VARIANCE[1 - case.intercept :],
            prior_tau2=PRIOR,
            prior_nu2=PRIOR_NU2,
            **QUICK | {"burnin": 500, "n_sample": 30_500, "thin": 3},
        ).samples
    theirs = oracle_draws(case)
    ours = {name: np.log(draws[name]) if "2" in name else draws[name] for name in theirs}
    return oracle.disagreements(ours, theirs)


BASIC = Case("gaussian", 2)
SLOW = [
    Case("poisson", 3),
    Case("poisson", 2, "bym"),
    Case("binomial", 2, intercept=False),
    Case("binomial", 2, rho=0.7),
]


@pytest.mark.parametrize(
    "case", [BASIC, *(pytest.param(case, marks=pytest.mark.slow) for case in SLOW)], ids=str
)
def test_posterior_matches_the_oracle(case):
    assert disagreements(case) == {}
    with oracle.occasional_steps_dominating():
        assert disagreements(case) == {}


@pytest.mark.parametrize(
    ("term", "name"), [("LOGIT_RHO_VARIANCE", "rho["), ("TREND_FISHER_VARIANCE", "rho.T[")]
)
def test_the_check_fails_without_a_prior(term, name, monkeypatch):
    monkeypatch.setattr(period_fields, term, np.inf)
    assert any(name in problem for problem in disagreements(BASIC))


def replicate(rng):
    W, n_periods = grid(2, 3).toarray(), 3

    def space(rng, n):
        rho, tau2 = expit(rng.normal(0, 10**0.5, n)), PRIOR[1] / rng.gamma(PRIOR[0], size=n)
        return {"rho": rho, "tau2": tau2}, calibration.leroux_covariances(W, rho, tau2)

    def time(rng, n):
        a, v = np.tanh(rng.normal(0, 0.15**-0.5, n) / 2), PRIOR[1] / rng.gamma(PRIOR[0], size=n)
        covariances = v[:, None, None] * stationary_covariance(a, n_periods)
        return {"rho.T": a, "tau2.T": v * (1 - a**2)}, covariances

    fields = [calibration.restricted_prior_draw(rng, space, np.ones(6)) for _ in range(n_periods)]
    truth, delta = calibration.restricted_prior_draw(rng, time, np.ones(n_periods))
    beta, phi = rng.normal(2, 0.5), np.concatenate([field for _, field in fields])
    eta = beta + phi + np.repeat(delta, 6)
    y = oracle.simulate_response(rng, "poisson", eta)
    draws = CARgraph(
        "y ~ 1",
        family="poisson",
        data={"y": y},
        W=W,
        graph="border",
        prior_mean_beta=[2],
        prior_var_beta=[0.25],
        prior_tau2=PRIOR,
        **QUICK | {"burnin": 100, "n_sample": 600, "thin": 5, "seed": int(rng.integers(2**32))},
    ).samples
    truth |= fields[0][0] | {"beta": beta, "phi": phi[0], "delta": delta[0]}
    etas = draws["beta"] + draws["phi"] + np.repeat(draws["delta"], 6, axis=1)
    fits = [oracle.log_likelihood("poisson", y, values) for values in (eta[None], etas)]
    return {name: (value, draws[name][:, 0]) for name, value in truth.items()} | {"fit": fits}


@pytest.mark.parametrize("n_replicates", [50, pytest.param(300, marks=pytest.mark.slow)])
def test_calibration(n_replicates):
    assert calibration.miscalibrations(replicate, n_replicates) == {}


GRAPH = awkward_graph()
DATA = panel(GRAPH, 5)


def fit_awkward(family="poisson", **changes):
    arguments = {"data": DATA, "W": GRAPH, "area": "id", "time": "year", **QUICK}
    return CARgraph(**family_arguments(family) | arguments | changes)


def residuals_by_hand(data):
    design = np.column_stack([np.ones(len(data)), data.x])
    beta = optimize.fsolve(
        lambda b: design.T @ (data.poisson - data.expected * np.exp(design @ b)), [0, 0]
    )
    values = np.log(data.poisson.replace(0, 0.5) / data.expected) - design @ beta
    values = values.to_numpy().reshape(-1, len(GRAPH))
    return values - values.mean(axis=1, keepdims=True)


def test_the_static_graph_comes_from_the_mean_residual():
    data = DATA.assign(poisson=DATA.poisson.mask(DATA.index == 4, 0))
    fit = fit_awkward(data=data.sample(frac=1, random_state=0))
    surface = residuals_by_hand(data).mean(axis=0)
    assert fit.localised_structure["surface"].to_numpy() == pytest.approx(surface, abs=1e-7)
    expected, table = W_estimate(GRAPH, surface).edges, fit.boundaries()
    pd.testing.assert_frame_equal(fit.localised_structure["W_estimated"].edges, expected)
    assert 0 < len(expected) < len(table)
    assert table.query("probability == 0").iloc[:, :2].values.tolist() == (
        expected.iloc[:, :2].values.tolist()
    )


def test_varying_graphs_come_from_windows_that_shift_at_the_ends():
    fit, residuals = fit_awkward(graph="varying"), residuals_by_hand(DATA)
    table = fit.boundaries()
    for t, start in enumerate([0, 0, 1, 2, 2]):
        expected = W_estimate(GRAPH, residuals[start : start + 3].mean(axis=0))
        assert fit.localised_structure["W_estimated"][t].edges.equals(expected.edges)
        assert (table.query(f"time == {2001 + t}").probability == 0).sum() == expected.n_edges


def test_one_period_takes_its_graph_from_earlier_data():
    earlier, latest = DATA.query("year < 2005"), DATA.query("year == 2005")
    surface = residuals_by_hand(earlier).mean(axis=0)
    for changes in (
        {"surface": earlier},
        {"surface": pd.Series(surface, GRAPH.ids)[::-1], "time": None},
        {"surface": "before", "data": latest.assign(before=surface), "time": None},
    ):
        fit = fit_awkward(**{"data": latest} | changes)
        assert fit.localised_structure["W_estimated"].edges.equals(W_estimate(GRAPH, surface).edges)
        assert list(fit.summary_results.index[2:]) == ["tau2.1", "rho.S.1"]
    with pytest.warns(UserWarning, match="fewer than 3 periods"):
        fit_awkward(data=latest)


@pytest.mark.parametrize(
    ("family", "changes"),
    [("binomial", {"spatial": "bym", "graph": "static"}), ("gaussian", {"rho_S": 0.9})],
)
def test_an_area_with_no_data_keeps_its_edges(family, changes):
    with pytest.warns(UserWarning, match="keep all their neighbours: a05"):
        fit = fit_awkward(family, data=DATA.query("id != 'a05'"), graph="static", rho_S=0.9)
    assert fit.localised_structure["W_estimated"].degrees["a05"] == 4
    fit = fit_awkward(family, **changes)
    assert np.isfinite(fit.boundaries()["effect_size"]).all() and np.isfinite(fit.modelfit).all()
    assert fit.posterior["phi"].shape[2:] == (5, 19)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"graph": "Static"}, "Did you mean"),
        ({"graph": "varying", "q": 3}, "7 periods"),
        ({"graph": "varying", "surface": DATA}, "name of a column"),
        ({"spatial": "bym", "surface": DATA}, "no surface"),
        ({"spatial": "bym", "rho_S": 1}, "no rho_S"),
        ({"spatial": "bym", "family": "gaussian"}, "noise"),
        ({"surface": DATA.drop(columns="x")}, "table given as surface"),
        ({"surface": [1, 2]}, "each of the 19 areas"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(carpy.InputError, match=message):
        fit_awkward(**changes)


PAST = np.random.default_rng(2).normal(size=len(GRAPH))


def with_past(ids, n_periods, *, shuffled):
    graph = carpy.Graph(GRAPH.to_sparse(), ids)
    data = panel(graph, n_periods).assign(past=np.tile(PAST, n_periods))
    return {"W": graph, "data": data.sample(frac=1, random_state=0) if shuffled else data}


@pytest.mark.parametrize(
    ("model", "ids", "n_periods", "reset"),
    [
        (CARgraph, GRAPH.ids, 1, True),
        (CARgraph, range(1, 20), 3, False),
        (carpy.ST.CARboundary, range(19), 3, True),
    ],
)
def test_a_column_is_not_read_as_a_surface_in_the_order_of_the_map(model, ids, n_periods, reset):
    given = with_past(list(ids), n_periods, shuffled=True)
    data = given["data"].reset_index(drop=True) if reset else given["data"]
    call = family_arguments("poisson") | QUICK | {"W": given["W"], "area": "id", "time": "year"}
    with pytest.raises(carpy.InputError, match="give that column's name"):
        model(data=data, surface=data["past"], **call)
    data = data.sort_values(["year", "past"], ignore_index=True)
    with pytest.raises(carpy.InputError, match="give that column's name"):
        model(data=data, surface=data.query("year == 2001")["past"], **call)


def test_a_series_that_reaches_the_right_areas_is_a_surface():
    def check(surface, **given):
        fit = fit_awkward(surface=surface, **given)
        assert fit.localised_structure["surface"].tolist() == PAST.tolist()

    for ids, n_periods in ((GRAPH.ids, 1), (list(range(19)), 3)):
        given = with_past(ids, n_periods, shuffled=False)
        check(given["data"]["past"], **given)
    data = with_past(GRAPH.ids, 1, shuffled=True)["data"].set_index("id", drop=False)
    check(data["past"], data=data)
    from_the_map = pd.Series(PAST, name="past")
    check(from_the_map, **with_past(GRAPH.ids, 3, shuffled=True))
    with pytest.warns(carpy.errors.CarpyWarning, match="not to the rows"):
        check(from_the_map, data=data.reset_index(drop=True))
