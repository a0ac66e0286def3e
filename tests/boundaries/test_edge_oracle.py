"""The models that estimate edge weights, against plain statements of their joint densities."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, softmax

from carpy.models import adaptive, boundary, dissimilarity, edge_field

from ..samplers.test_leroux_ar_oracle import quantities
from ..support import oracle
from ..support.maps import dense

PRIOR_TAU2, PRIOR_NU2, PRIOR_TAU2_W = (3.0, 0.8), (4.0, 0.6), (3.0, 300.0)
BETA_MEAN, BETA_VARIANCE = np.array([0.4, -0.1]), np.array([0.3, 0.2])
KITE = ((0, 1), (0, 2), (1, 2), (2, 3))
RING = ((0, 1), (0, 3), (1, 2), (2, 3))
METRICS = np.array([[0.0, 3.0, 4.0, 0.5, 2.0], [2.0, -1.0, 1.5, 1.0, 0.0]])
CONNECTED = ((1, 1, 1, 1), (0, 1, 1, 1), (1, 0, 1, 1), (1, 1, 0, 1))
SPLIT = ((1, 0, 0, 1), (0, 1, 1, 0), (1, 0, 1, 0))


class Weights:
    """A model's graph. `weights` maps its own free parameters to (chains, graphs, edges)."""

    edges, n_areas, n_periods, n_free, epsilon = KITE, 4, 2, 0, 0.0

    def log_prior(self, free):
        return 0.0


@dataclass(frozen=True)
class Dissimilarity(Weights):
    family: str
    binary: bool
    n_free: int = 1
    n_areas: int = 4
    n_periods = 1
    rho = 0.99

    @property
    def Z(self):
        values = METRICS[: self.n_free, : self.n_areas] * (1 if self.binary else 0.03)
        return np.abs(values[:, :, None] - values[:, None, :])

    def alpha(self, free):
        limits = [np.log(2) / np.median(z[z > 0]) for z in self.Z] if self.binary else 50
        return expit(free) * limits

    def log_prior(self, free):
        return oracle.log_uniform(free).sum(axis=1)

    def weights(self, free):
        u = np.exp(-self.alpha(free) @ self.Z[:, *np.transpose(self.edges)])
        return (u >= 0.5 if self.binary else u)[:, None] * 1.0

    def own(self, free, chances):
        return {"alpha": self.alpha(free)}

    def fit(self, **arguments):
        fit = dissimilarity.CARdissimilarity(Z=list(self.Z), W_binary=self.binary, **arguments)
        return fit, {"alpha": fit.samples["alpha"]}


@dataclass(frozen=True)
class Adaptive(Weights):
    family: str
    rho: float | None = None
    epsilon: float = 0.0
    n_areas: int = 4
    n_free = 5  # log tau2.w, then the logit of each (15 - v) / 30

    def log_prior(self, free):
        edges = oracle.log_uniform(free[:, 1:]) - 0.5 * (
            free[:, :1] + (30 * expit(free[:, 1:])) ** 2 * np.exp(-free[:, :1])
        )
        return oracle.log_inverse_gamma(free[:, 0], PRIOR_TAU2_W) + edges.sum(axis=1)

    def weights(self, free):
        return expit(15 - 30 * expit(free[:, None, 1:]))

    def own(self, free, chances):
        return {"log tau2.w": free[:, :1], "w": self.weights(free)[:, 0]}

    def fit(self, **arguments):
        fit = adaptive.CARadaptive(
            rho=self.rho, epsilon=self.epsilon, prior_tau2_w=PRIOR_TAU2_W, **arguments
        )
        return fit, {"log tau2.w": np.log(fit.samples["tau2"][:, 1]), "w": fit.samples["w"]}


@dataclass(frozen=True)
class Boundary(Weights):
    family: str
    graphs: tuple = CONNECTED
    proposal: str = "joint"
    n_coupled: int = 1
    rho, epsilon = 1.0, 1e-5

    @property
    def edges(self):
        return KITE if self.graphs == CONNECTED else RING

    def weights(self, free):
        return np.array([self.graphs], dtype=float)

    def own(self, free, chances):
        drawn = np.argmax(np.log(chances) + np.random.default_rng(0).gumbel(size=chances.shape), 1)
        return {"graph": np.eye(len(self.graphs))[drawn]}

    def fit(self, **arguments):
        fit = boundary.CARboundary(
            candidates=[dense(4, np.compress(kept, self.edges, 0)) for kept in self.graphs],
            proposal=self.proposal,
            n_nearest=1,
            n_coupled=self.n_coupled,
            **arguments,
        )
        return fit, {"graph": np.eye(len(self.graphs))[fit.samples["candidate"][:, 0].astype(int)]}


def slow(*cases):
    return [pytest.param(case, marks=pytest.mark.slow) for case in cases]


BINARY, ADAPTIVE, JOINT = Dissimilarity("poisson", True), Adaptive("poisson"), Boundary("poisson")
CASES = [
    BINARY,
    ADAPTIVE,
    JOINT,
    *slow(
        Dissimilarity("gaussian", False, n_free=2, n_areas=5),
        Dissimilarity("binomial", True, n_free=2),
        Adaptive("gaussian", rho=1, epsilon=0.3, n_areas=5),
        Adaptive("binomial", epsilon=0.5),
        Boundary("gaussian", SPLIT),
        Boundary("binomial", proposal="nearest", n_coupled=3),
    ),
]


@cache
def table(case):
    rng, size = np.random.default_rng(1), case.n_areas * case.n_periods
    data = pd.DataFrame({"x": rng.normal(2, 3, size), "o": rng.uniform(0.5, 1.7, size), "n": 12})
    steps = np.tile([-0.6, 0.6, 0.3, 0.9, 0.0][: case.n_areas], case.n_periods)
    eta = data.o.to_numpy() + steps + rng.normal(0, 0.3, size)
    data["y"] = oracle.simulate_response(rng, case.family, eta, data.n, 0.2)
    data.loc[2, "y"] = np.nan
    return data


@cache
def oracle_draws(case):
    data, n_areas = table(case), case.n_areas
    x, y, offset, trials = (data[name].to_numpy() for name in "xyon")
    design = np.column_stack([np.ones(len(x)), (x - x.mean()) / x.std(ddof=1)])
    basis = oracle.zero_sum_basis(len(data))
    ends = np.array([np.eye(n_areas)[a] - np.eye(n_areas)[b] for a, b in case.edges])
    laplacians = (ends[:, :, None] * ends[:, None, :]).reshape(len(ends), -1)
    island = np.diag(~ends.any(axis=0)) * (case.rho == 1)
    sizes = [2, len(basis), 1, case.rho is None, case.n_periods > 1, case.family == "gaussian"]

    def field_density(field, log_tau2, spatial, temporal, own):
        """(chains, graphs)"""
        innovations = (field @ basis).reshape(len(field), case.n_periods, -1)
        innovations[:, 1:] -= expit(temporal.sum(axis=1))[:, None, None] * innovations[:, :-1]
        rho = expit(spatial)[:, :, None, None] if case.rho is None else case.rho
        weights = case.weights(own)
        structure = (weights @ laplacians).reshape(*weights.shape[:2], n_areas, n_areas) + island
        Q = rho * structure + (1 - rho + case.epsilon) * np.eye(n_areas)
        squares = (Q * (innovations.transpose(0, 2, 1) @ innovations)[:, None]).sum(axis=(2, 3))
        return 0.5 * (
            case.n_periods * (np.linalg.slogdet(Q)[1] - n_areas * log_tau2)
            - squares / np.exp(log_tau2)
        )

    def log_density(point):
        b, field, log_tau2, spatial, temporal, log_nu2, own = np.split(point, np.cumsum(sizes), 1)
        total = -0.5 * ((b - BETA_MEAN) ** 2 / BETA_VARIANCE).sum(axis=1) + case.log_prior(own)
        total += oracle.log_inverse_gamma(log_tau2[:, 0], PRIOR_TAU2)
        total += oracle.log_inverse_gamma(log_nu2, PRIOR_NU2).sum(axis=1)
        total += oracle.log_uniform(np.hstack([spatial, temporal])).sum(axis=1)
        total += np.logaddexp.reduce(field_density(field, log_tau2, spatial, temporal, own), axis=1)
        eta = offset + b @ design.T + field @ basis
        return total + oracle.log_likelihood(case.family, y, eta, trials, np.exp(log_nu2.sum(1)))

    start = np.zeros(sum(sizes) + case.n_free)
    draws = oracle.metropolis(log_density, start, n_chains=128, n_steps=500 * len(start))
    flat = draws.reshape(-1, len(start))
    b, field, log_tau2, spatial, temporal, log_nu2, own = np.split(flat, np.cumsum(sizes), 1)
    beta = b / [1, x.std(ddof=1)]
    beta[:, 0] -= x.mean() * beta[:, 1]
    rho = expit(np.hstack([spatial, temporal]))
    found = quantities(beta, field @ basis, np.exp(log_tau2), rho, np.exp(log_nu2))
    found |= case.own(own, softmax(field_density(field, log_tau2, spatial, temporal, own), axis=1))
    return {name: values.reshape(*draws.shape[:2], -1) for name, values in found.items()}


def disagreements(case):
    fit, own = case.fit(
        formula="y ~ offset(o) + x",
        family=case.family,
        data=table(case),
        W=dense(case.n_areas, case.edges),
        trials="n" if case.family == "binomial" else None,
        prior_mean_beta=BETA_MEAN,
        prior_var_beta=BETA_VARIANCE,
        prior_tau2=PRIOR_TAU2,
        prior_nu2=PRIOR_NU2,
        burnin=500,
        n_sample=40_500,
        thin=4,
        seed=1,
        verbose=False,
    )
    draws, nothing = fit.samples, np.empty((0, 0))
    rho, nu2 = draws.get("rho", nothing), draws.get("nu2", nothing)
    ours = quantities(draws["beta"], draws["phi"], draws["tau2"][:, :1], rho, nu2)
    return oracle.disagreements(ours | own, oracle_draws(case))


@pytest.mark.parametrize("case", CASES, ids=str)
def test_posterior_matches_the_oracle(case):
    assert disagreements(case) == {}
    with oracle.occasional_steps_dominating():
        assert disagreements(case) == {}


@pytest.mark.parametrize(("case", "name"), [(BINARY, "alpha"), (ADAPTIVE, "w"), (JOINT, "graph")])
def test_the_check_fails_with_a_wrong_determinant(case, name, monkeypatch):
    class AllOnOneEdge(edge_field.Elimination):
        def __init__(self, graph):
            super().__init__(graph)
            self.entry_of_edge[:] = self.entry_of_edge[0]

    monkeypatch.setattr(edge_field, "Elimination", AllOnOneEdge)
    assert any(f"of {name}[" in problem for problem in disagreements(case))
