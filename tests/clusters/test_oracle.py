"""The class models against their joint density, with every path of classes enumerated."""

from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from carpy.models import class_modes, class_normals, classes
from carpy.models.assembly import Assembly

from ..support import oracle
from ..support.maps import dense
from .models import (
    LOCALISED,
    MODELS,
    all_paths,
    draw_paths,
    kernels,
    levels_allowed,
    log_path_prior,
    log_sided_path_prior,
)

GRAPHS = {
    "kite": dense(4, [(0, 1), (1, 2, 2.5), (0, 2), (2, 3, 0.5)]),
    "path": dense(3, [(0, 1), (1, 2, 2.0)]),
    "pair and island": dense(3, [(0, 1)]),
}
POINTS = np.array([[0.0, 0.0], [30.0, 10.0], [50.0, 60.0], [90.0, 70.0]])
TAU2, SIGMA2, NU2, BETA = (4.0, 0.6), (5.0, 0.4), (5.0, 0.6), (0.1, 0.05)
REACH, MAX_PENALTY, MAX_RHO = 2.0, 2.5, 3.0


@dataclass(frozen=True)
class Case:
    model: str
    family: str
    graph: str
    n_periods: int
    G: int = 3
    min_gap: float = 0.0
    sided: bool = False

    def __str__(self):
        return "-".join(map(str, vars(self).values()))


CASES = [
    Case("S", "poisson", "kite", 1),
    Case("none", "poisson", "path", 2, min_gap=0.2),
]
SLOW_CASES = [
    Case("S", "gaussian", "kite", 1, G=4),
    Case("ST", "binomial", "pair and island", 2, min_gap=0.2),
    Case("ST", "poisson", "path", 3, G=2),
    Case("ar", "poisson", "path", 2, G=2),
    Case("car", "binomial", "path", 2),
    Case("convolution", "poisson", "path", 3, G=2),
    Case("S", "poisson", "kite", 1, sided=True),
    Case("ST", "poisson", "path", 2, sided=True),
]


@cache
def table(case):
    rng = np.random.default_rng(1)
    n_areas = len(GRAPHS[case.graph])
    size = n_areas * case.n_periods
    data = pd.DataFrame({"x": rng.normal(2, 3, size), "o": rng.uniform(0, 1.2, size), "n": 12})
    eta = data.o.to_numpy() + rng.normal(0, 0.3, size) + 1.2 * (np.arange(size) % n_areas == 0)
    data["y"] = oracle.simulate_response(rng, case.family, eta, data.n, 0.2).clip(1, 11)
    data.loc[1, "y"] = np.nan
    return data


class Density:
    def __init__(self, case):
        self.case, self.W, self.data = case, GRAPHS[case.graph], table(case)
        size, model = len(self.data), case.model
        self.n_rows = 1 if model in LOCALISED else case.n_periods
        self.basis = np.eye(size) if model == "convolution" else oracle.zero_sum_basis(size)
        self.start = {
            "beta": [0.0],
            "lambda": np.tile(0.7 * np.arange(case.G) - 0.4, self.n_rows),
            "delta": [1.7],
        }
        if case.sided:
            self.start["alpha"] = [1.7]  # the penalty below the middle
        if model not in LOCALISED:
            self.start |= {"alpha": [1.2], "log sigma2": [-2.3]}
        if model != "none":
            self.start |= {"field": np.zeros(len(self.basis)), "log tau2": [-1.7]}
        n_rho = {"ST": 1, "ar": 2, "car": 1, "convolution": 1}.get(model, 0)
        if n_rho:
            self.start["logit rho"] = np.zeros(n_rho)
        if case.family == "gaussian":
            self.start["log nu2"] = [-2.0]

    def unpack(self, x):
        ends = np.cumsum([len(values) for values in self.start.values()])
        return dict(zip(self.start, np.split(x, ends[:-1], axis=1), strict=True))

    def field(self, p):
        """phi as (draws, periods, areas), and its log prior."""
        model, shape = self.case.model, (len(p["beta"]), self.case.n_periods, len(self.W))
        if model == "none":
            return np.zeros(shape), 0.0
        values, tau2 = (p["field"] @ self.basis).reshape(shape), np.exp(p["log tau2"][:, 0])
        rho = expit(p.get("logit rho", 0.0))
        if model == "convolution":
            squares = (values**2).sum(axis=(1, 2))
            phi = values @ kernels(POINTS[: shape[2]], MAX_RHO * rho[:, 0]).transpose(0, 2, 1)
            return phi, -0.5 * (squares / tau2 + len(self.data) * np.log(tau2))
        innovations = values.copy()
        if model in ("ST", "ar"):
            innovations[:, 1:] -= rho[:, -1, None, None] * values[:, :-1]
        in_space = 1 if model in LOCALISED else rho[:, 0]
        return values, oracle.log_leroux(self.W, innovations, in_space, tau2)

    def terms(self, p):
        """The log prior; the log weight of each (draw, area, path); phi; and eta in each class."""
        case, data = self.case, self.data
        phi, log_prior = self.field(p)
        levels = p["lambda"].reshape(len(phi), self.n_rows, case.G)
        alpha, delta = p.get("alpha", p["delta"])[:, 0], p["delta"][:, 0]
        allowed = levels_allowed(levels, REACH, case.min_gap)
        allowed &= np.maximum(alpha, delta) < MAX_PENALTY
        allowed &= np.minimum(alpha, delta) > (case.model in LOCALISED)
        log_prior += np.where(allowed, 0, -np.inf) - (p["beta"][:, 0] - BETA[0]) ** 2 / BETA[1] / 2
        for name, prior in (("log tau2", TAU2), ("log sigma2", SIGMA2), ("log nu2", NU2)):
            if name in p:
                log_prior += oracle.log_inverse_gamma(p[name][:, 0], prior)
        if "logit rho" in p:
            log_prior += oracle.log_uniform(p["logit rho"]).sum(axis=1)
        if "log sigma2" in p:
            steps, log_variance = np.diff(levels, axis=1), p["log sigma2"][:, :, None]
            log_prior -= 0.5 * (steps**2 / np.exp(log_variance) + log_variance).sum(axis=(1, 2))

        x, offset, y = (data[c].to_numpy().reshape(phi.shape[1:]) for c in ("x", "o", "y"))
        rest = offset + p["beta"][:, :, None] * (x - x.mean()) / x.std(ddof=1) + phi
        eta, y = rest[..., None] + levels[:, :, None, :], y[..., None]
        if case.family == "gaussian":
            log_nu2 = p["log nu2"][:, :, None, None]
            cells = -0.5 * ((y - eta) ** 2 / np.exp(log_nu2) + log_nu2)
        else:
            cells = y * eta - (
                np.exp(eta) if case.family == "poisson" else 12 * np.log1p(np.exp(eta))
            )
        cells = np.where(np.isnan(y), 0.0, cells)
        path_prior = log_sided_path_prior if case.sided else partial(log_path_prior, case.model)
        weights = path_prior(case.G, case.n_periods, alpha, delta)[:, None, :]
        for t, column in enumerate(all_paths(case.G, case.n_periods).T):
            weights = weights + cells[:, t][:, :, column]
        return log_prior, weights, phi, eta

    def __call__(self, x):
        log_prior, weights, _, _ = self.terms(self.unpack(x))
        return log_prior + np.log(np.exp(weights).sum(axis=2)).sum(axis=1)


def class_quantities(case, Z, eta):
    """Of (draws, cells) arrays. What a missing cell reports is tested elsewhere."""
    seen = table(case).y.notna().to_numpy()
    members = Z[:, seen, None] == np.arange(case.G)
    return {"Z": Z[:, seen], "eta": eta[:, seen], "occupied": members.any(axis=1).sum(axis=1)}


@cache
def oracle_draws(case):
    density = Density(case)
    start = np.concatenate(list(density.start.values()))
    draws = oracle.metropolis(density, start, n_chains=128, n_steps=450 * len(start))[:, ::2]
    p = density.unpack(draws.reshape(-1, len(start)))
    _, weights, phi, eta = density.terms(p)
    Z = all_paths(case.G, case.n_periods)[draw_paths(np.random.default_rng(0), weights)]
    Z = Z.transpose(0, 2, 1)
    eta = np.take_along_axis(eta, Z[..., None], axis=3)
    if p.pop("field", None) is not None:
        p["phi"] = phi
    p |= class_quantities(case, Z.reshape(len(Z), -1), eta.reshape(len(Z), -1))
    return {name: values.reshape(*draws.shape[:2], -1) for name, values in p.items()}


def carpy_draws(case):
    data, W = table(case), GRAPHS[case.graph]
    options = {"trials": "n"} if case.family == "binomial" else {}
    options |= {} if case.model == "none" else {"prior_tau2": TAU2}
    options |= {} if case.model in LOCALISED else {"prior_sigma2": SIGMA2}
    options |= {"penalty": "sided"} if case.sided else {}
    if case.model == "convolution":
        options |= {"coords": POINTS[: len(W)], "prior_rho": MAX_RHO}
    fit = MODELS[case.model](
        "y ~ offset(o) + x",
        family=case.family,
        data=data,
        W=W,
        G=case.G,
        prior_delta=MAX_PENALTY,
        prior_lambda=REACH,
        min_gap=case.min_gap,
        prior_nu2=NU2,
        prior_mean_beta=BETA[0],
        prior_var_beta=BETA[1],
        burnin=1000,
        n_sample=21_000,
        thin=2,
        seed=1,
        verbose=False,
        **options,
    )
    found = {name: block.stacked() for name, block in fit.blocks.items()}
    found |= {f"log {v}": np.log(found[v]) for v in ("tau2", "sigma2", "nu2") if v in found}
    if "rho" in found or "rho.T" in found:
        rho = found.get("rho", found.get("rho.T")) / (MAX_RHO if "coords" in options else 1)
        found["logit rho"] = np.log(rho / (1 - rho))
    if case.sided:
        found["alpha"], found["delta"] = found["delta"].T
    found["beta"] = found["beta"] * data.x.std()
    return found | class_quantities(case, found["Z"] - 1, found["eta"])


def force_jumps(monkeypatch):
    """A tiny problem has one mode. Any two descriptions of it must still give a valid jump."""
    run_pilot = class_modes.LocalisedModel.run_pilot

    def distorted(self, start):
        pilot = run_pilot(self, start)
        centre = pilot.draws.mean(axis=0)
        draws = centre + (pilot.draws - centre) * (1 - 0.2 * start) + 0.1 * start
        return replace(pilot, draws=draws, log_tau2=pilot.log_tau2 - 0.4 * start)

    monkeypatch.setattr(class_modes.LocalisedModel, "run_pilot", distorted)
    monkeypatch.setattr(class_normals, "_DISTINCT", 0.0)


@pytest.mark.parametrize(
    "case", [*CASES, *(pytest.param(c, marks=pytest.mark.slow) for c in SLOW_CASES)], ids=str
)
def test_agrees_with_the_oracle(case, monkeypatch):
    assert oracle.disagreements(carpy_draws(case), oracle_draws(case)) == {}
    if case.model in LOCALISED:
        force_jumps(monkeypatch)
    with oracle.occasional_steps_dominating():
        assert oracle.disagreements(carpy_draws(case), oracle_draws(case)) == {}


def dominate(name, monkeypatch):
    """Run one move many times before each draw; the others would repair most of a fault in it.

    Returns a list that gains the move each time that a chain has it.
    """
    finish, found = Assembly.finish, []

    def repeating(self):
        plan = finish(self)
        steps = {type(step).__name__: step for step in plan.steps}
        if name in steps:  # a pilot has no jump
            found.append(steps[name])
            steps[name].period = 1
            plan.steps += [steps[name]] * 6 + [steps["ClassReport"]]
        return plan

    monkeypatch.setattr(Assembly, "finish", repeating)
    if "Jump" in name:
        force_jumps(monkeypatch)
    return found


@pytest.mark.parametrize(
    ("case", "step"),
    [
        (CASES[0], "PatchStep"),
        (CASES[0], "JumpStep"),
        pytest.param(SLOW_CASES[1], "PathSweep", marks=pytest.mark.slow),
        pytest.param(SLOW_CASES[3], "FieldJump", marks=pytest.mark.slow),
        pytest.param(SLOW_CASES[6], "PatchStep", marks=pytest.mark.slow),
        pytest.param(SLOW_CASES[7], "JumpStep", marks=pytest.mark.slow),
        *(
            pytest.param(SLOW_CASES[2], step, marks=pytest.mark.slow)
            for step in ("PathSweep", "JumpStep")
        ),
    ],
    ids=str,
)
def test_agrees_with_one_move_dominating(case, step, monkeypatch):
    found = dominate(step, monkeypatch)
    assert oracle.disagreements(carpy_draws(case), oracle_draws(case)) == {}
    assert found[-1].acceptance > 1


def test_the_check_fails_without_the_variance_prior_in_the_patch_move(monkeypatch):
    link = classes.FieldLink
    monkeypatch.setattr(classes, "FieldLink", lambda *given: link(*given[:3], 1e-9))
    assert oracle.disagreements(carpy_draws(CASES[0]), oracle_draws(CASES[0]))
