"""S.CARleroux and ST.CARar against a plain statement of their joint density."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import carpy
from carpy._ext import simd
from carpy.graph import lattice

from ..support import oracle
from ..support.maps import dense

GRAPHS = {
    "kite": dense(4, [(0, 1), (1, 2, 2.5), (0, 2), (2, 3, 0.5)]),
    "path": dense(3, [(0, 1), (1, 2, 2.0)]),
    "pieces": dense(6, [(0, 1), (1, 2), (3, 4, 2.0)]),
    "pair and island": dense(3, [(0, 1)]),
}
PRIOR_TAU2, PRIOR_NU2 = (3.0, 0.8), (4.0, 0.6)


@dataclass(frozen=True)
class Case:
    family: str
    graph: str
    order: int = 0
    rho: float | None = None
    rho_T: tuple | None = None
    intercept: bool = True
    intercept_variance: float = 0.3
    missing: tuple = (1,)

    @property
    def n_periods(self):
        return (1, 3, 4)[self.order]

    @property
    def beta_prior(self):
        keep = slice(0 if self.intercept else 1, None)
        return np.array([0.4, -0.1])[keep], np.array([self.intercept_variance, 0.2])[keep]


CASES = [
    *(Case(family, "kite") for family in ("poisson", "binomial", "gaussian")),
    *(Case(family, "path", order=1) for family in ("poisson", "binomial", "gaussian")),
    Case("poisson", "path", order=2),
    Case("poisson", "pieces"),
    Case("binomial", "pieces", rho=1),
    Case("gaussian", "pieces", rho=0, missing=(1, 2, 4, 5)),
    Case("poisson", "pair and island", order=1, rho=1),
    Case("gaussian", "path", order=2, rho=0.6, rho_T=(2, -1)),
    Case("binomial", "path", order=1, rho_T=(1,)),
    Case("poisson", "path", order=1, intercept=False),
    Case("poisson", "kite", intercept_variance=1e-3),
]
SLOW_CASES = [Case(family, "path", order=2) for family in ("binomial", "gaussian")]


@cache
def table(case):
    rng = np.random.default_rng(1)
    size = len(GRAPHS[case.graph]) * case.n_periods
    data = pd.DataFrame({"x": rng.normal(2, 3, size), "o": rng.uniform(0, 1.2, size), "n": 12})
    eta = data.o.to_numpy() + rng.normal(0.2, 0.7, size)
    data["y"] = oracle.simulate_response(rng, case.family, eta, data.n, 0.2)
    if case.rho == 1:
        data["y"] = data.y.clip(1, 11)
    data.loc[list(case.missing), "y"] = np.nan
    return data


def quantities(beta, phi, tau2, rho, nu2):
    found = {"beta": beta, "phi": phi, "log tau2": np.log(tau2), "rho": rho, "log nu2": np.log(nu2)}
    return {name: values for name, values in found.items() if values.shape[-1]}


@cache
def oracle_draws(case):
    W, data, order = GRAPHS[case.graph], table(case), case.order
    x = data.x.to_numpy()
    centre = x.mean() if case.intercept else 0.0
    design = np.column_stack([np.ones(len(x))] * case.intercept + [(x - centre) / x.std(ddof=1)])
    y, offset, trials = data.y.to_numpy(), data.o.to_numpy(), data.n.to_numpy()
    basis = oracle.zero_sum_basis(len(data))
    n_temporal = order * (case.rho_T is None)
    sizes = [
        design.shape[1],
        len(basis),
        1,
        case.rho is None,
        n_temporal,
        case.family == "gaussian",
    ]
    mean, variance = case.beta_prior

    def log_density(point):
        b, free, log_tau2, spatial, temporal, log_nu2 = np.split(point, np.cumsum(sizes)[:-1], -1)
        phi = free @ basis
        layers = phi.reshape(len(phi), case.n_periods, -1)
        total = -0.5 * ((b - mean) ** 2 / variance).sum(axis=1)
        total += oracle.log_inverse_gamma(log_tau2, PRIOR_TAU2).sum(axis=1)
        total += oracle.log_inverse_gamma(log_nu2, PRIOR_NU2).sum(axis=1)
        total += oracle.log_uniform(spatial).sum(axis=1)
        if case.rho_T is not None:
            temporal = np.array([case.rho_T])
        elif order == 1:
            total += oracle.log_uniform(temporal[:, 0])
            temporal = expit(temporal)
        innovations = layers.copy()
        for lag in range(1, order + 1):
            innovations[:, order:] -= (
                temporal[:, lag - 1, None, None] * layers[:, order - lag : -lag]
            )
        rho = expit(spatial[:, 0]) if case.rho is None else case.rho
        total += oracle.log_leroux(W, innovations, rho, np.exp(log_tau2[:, 0]))
        eta = offset + b @ design.T + phi
        return total + oracle.log_likelihood(case.family, y, eta, trials, np.exp(log_nu2.sum(1)))

    start = np.r_[mean, np.zeros(sum(sizes[1:]))]
    draws = oracle.metropolis(log_density, start, n_steps=3000 * (1 + order))
    b, free, log_tau2, spatial, temporal, log_nu2 = np.split(draws, np.cumsum(sizes)[:-1], -1)
    beta = b / ([1] * case.intercept + [x.std(ddof=1)])
    beta[..., 0] -= centre * beta[..., -1]
    # A second-order rho.T has heavy tails, so it is compared through a bounded function.
    rho = expit(np.concatenate([spatial, temporal], axis=-1))
    return quantities(beta, free @ basis, np.exp(log_tau2), rho, np.exp(log_nu2))


def carpy_draws(case):
    arguments = {"rho": case.rho}
    if case.order:
        arguments = {"rho_S": case.rho, "rho_T": case.rho_T, "AR": case.order}
    samples = (carpy.ST.CARar if case.order else carpy.S.CARleroux)(
        "y ~ offset(o) + x" + ("" if case.intercept else " - 1"),
        family=case.family,
        data=table(case),
        W=GRAPHS[case.graph],
        trials="n" if case.family == "binomial" else None,
        prior_mean_beta=case.beta_prior[0],
        prior_var_beta=case.beta_prior[1],
        prior_tau2=PRIOR_TAU2,
        prior_nu2=PRIOR_NU2,
        burnin=500,
        n_sample=60_500,
        thin=5,
        seed=1,
        verbose=False,
        **arguments,
    ).samples
    rho = samples["rho"].copy()
    if case.order == 2 and case.rho_T is None:
        rho[:, -2:] = expit(rho[:, -2:])
    nu2 = samples.get("nu2", np.empty((0, 0)))
    return quantities(samples["beta"], samples["phi"], samples["tau2"], rho, nu2)


@pytest.mark.parametrize(
    "case", CASES + [pytest.param(case, marks=pytest.mark.slow) for case in SLOW_CASES], ids=str
)
def test_posterior_matches_the_oracle(case):
    assert oracle.disagreements(carpy_draws(case), oracle_draws(case)) == {}
    with oracle.occasional_steps_dominating():
        assert oracle.disagreements(carpy_draws(case), oracle_draws(case)) == {}


@pytest.mark.parametrize("instructions", simd.available()[:-1])
def test_other_instruction_sets_match_the_oracle(instructions):
    default = simd.active()
    simd.select(instructions)
    try:
        for case in CASES[:3]:
            assert oracle.disagreements(carpy_draws(case), oracle_draws(case)) == {}
    finally:
        simd.select(default)


def test_the_check_fails_without_the_determinant(monkeypatch):
    monkeypatch.setattr(lattice, "determinant_table", lambda adjacency: np.zeros((3, 2)))
    problems = oracle.disagreements(carpy_draws(CASES[0]), oracle_draws(CASES[0]))
    assert any("rho" in problem for problem in problems)
