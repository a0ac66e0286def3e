"""The adjacency models' joint density on a tiny map, in plain NumPy, and its posterior."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.special import expit, logsumexp, softmax

from carpy import ST, S

from ..support import oracle
from ..support.maps import dense

W = dense(4, [(0, 1), (1, 2, 2.0), (2, 3), (0, 2, 0.5)])
# The last two give one graph, which so has twice the weight. One area is cut off in the third.
CLUSTERINGS = [[1, 1, 1, 1], [1, 1, 2, 2], [1, 2, 1, 1], [1, 1, 2, 3], [1, 1, 2, 1]]
PRIOR_TAU2, BETA_MEAN, BETA_VARIANCE = (3.0, 0.15), 0.2, 0.1


@dataclass(eq=False)
class Case:
    """`y` has a row for each period. `options` are further arguments of the model."""

    y: list
    size: float | list = 8.0  # the expected counts, or the trials
    family: str = "poisson"
    terms: str = "1"
    rho: float | None = None
    varying: bool = False
    options: dict = field(default_factory=lambda: {"methods": [], "candidates": CLUSTERINGS})

    @property
    def n_periods(self):
        return len(self.y)

    @property
    def design(self):
        x = np.sin(2.0 * np.arange(4 * self.n_periods)) + np.tile([0, 0, 1, 1], self.n_periods)
        x = (x - x.mean()) / x.std(ddof=1)
        columns = {"1": [np.ones(len(x))], "x": [np.ones(len(x)), x], "x - 1": [x]}
        return np.transpose(columns[self.terms])

    def fit(self, **changes):
        y, p = np.ravel(self.y).astype(float), self.design.shape[1]
        data = {"y": y, "x": self.design[:, -1], "n": np.full(len(y), self.size)}
        offset = "offset(log(n)) + " if self.family == "poisson" else ""
        arguments = {
            "family": self.family,
            "data": data,
            "W": W,
            "trials": "n" if self.family == "binomial" else None,
            "prior_tau2": PRIOR_TAU2,
            "prior_mean_beta": [BETA_MEAN] * p,
            "prior_var_beta": [BETA_VARIANCE] * p,
            "burnin": 500,
            "n_sample": 60_500,
            "thin": 5,
            "seed": 1,
            "verbose": False,
        }
        model, own = S.CARadjacency, {"rho": self.rho}
        if self.n_periods > 1:
            model = ST.CARadjacency
            own = {"rho_S": self.rho, "clusters": "varying" if self.varying else "static"}
        return model(f"y ~ {offset}{self.terms}", **arguments | own | self.options | changes)

    @cached_property
    def graphs(self):
        """Each candidate's weights and prior weight. Only the labels come from carpy."""
        labels = np.array(self.options.get("candidates", []))
        if not len(labels):
            labels = self.fit(n_sample=510).localised_structure["candidates"]
        weights = W * (labels[:, :, None] == labels[:, None, :])
        uncut = (weights == W).all(axis=(1, 2))
        return weights, np.where(uncut, 1 / uncut.sum(), 1.0)

    @cached_property
    def sizes(self):
        T, n_groups = self.n_periods, self.n_periods if self.varying else 1
        sizes = {"beta": self.design.shape[1], "phi": 3 * T, "tau2": T}
        sizes |= {"rho": n_groups} if self.rho is None else {}
        return sizes | ({"delta": T - 1, "tau2.T": 1, "rho.T": 1} if T > 1 else {})

    def unpack(self, x):
        ends = np.cumsum(list(self.sizes.values()))[:-1]
        parts = dict(zip(self.sizes, np.split(x, ends, axis=1), strict=True))
        parts["phi"] = parts["phi"].reshape(len(x), -1, 3) @ oracle.zero_sum_basis(4)
        if "delta" in parts:
            parts["delta"] = parts["delta"] @ oracle.zero_sum_basis(self.n_periods)
        return parts

    def by_candidate(self, parts):
        """(chains, groups, candidates): the log prior of the candidate and of the fields."""
        weights, prior = self.graphs
        laplacians = weights.sum(axis=2)[:, :, None] * np.eye(4) - weights
        phi, log_tau2 = parts["phi"], parts["tau2"][..., None]
        rho = expit(parts["rho"])[..., None] if self.rho is None else np.full((1, 1, 1), self.rho)
        spectrum = 1 + rho[..., None] * (np.linalg.eigvalsh(laplacians) - 1)
        rough = (phi[..., :, None] * phi[..., None, :]).reshape(*phi.shape[:2], 16)
        rough = rough @ laplacians.reshape(-1, 16).T
        squares = rho * rough + (1 - rho) * np.square(phi).sum(axis=2, keepdims=True)
        terms = 0.5 * (np.log(spectrum.prod(axis=3)) - 4 * log_tau2 - squares / np.exp(log_tau2))
        return np.log(prior) + (terms if self.varying else terms.sum(axis=1, keepdims=True))

    def log_density(self, x):
        parts = self.unpack(x)
        eta = parts["beta"] @ self.design.T + parts["phi"].reshape(len(x), -1)
        total = logsumexp(self.by_candidate(parts), axis=2).sum(axis=1)
        total -= 0.5 * np.square(parts["beta"] - BETA_MEAN).sum(axis=1) / BETA_VARIANCE
        for name in {"tau2", "tau2.T"} & set(parts):
            total += oracle.log_inverse_gamma(parts[name], PRIOR_TAU2).sum(axis=1)
        for name in {"rho", "rho.T"} & set(parts):
            total += oracle.log_uniform(parts[name]).sum(axis=1)
        if "delta" in parts:
            delta, log_variance = parts["delta"], parts["tau2.T"][:, 0]
            eta += delta.repeat(4, axis=1)
            steps = np.hstack([delta[:, :1], delta[:, 1:] - expit(parts["rho.T"]) * delta[:, :-1]])
            total -= 0.5 * np.square(steps).sum(axis=1) / np.exp(log_variance)
            total -= 0.5 * self.n_periods * log_variance
        eta += np.log(self.size) if self.family == "poisson" else 0.0
        y = np.ravel(self.y).astype(float)
        return total + oracle.log_likelihood(self.family, y, eta, np.full(len(y), self.size))

    @cached_property
    def expected(self):
        """Oracle draws, with the candidate summed out and then drawn from its conditional."""
        start = np.concatenate([np.full(n, -3.0 * ("tau2" in k)) for k, n in self.sizes.items()])
        draws = oracle.metropolis(self.log_density, start, n_steps=2500 + 250 * len(start))
        parts = self.unpack(draws.reshape(-1, len(start)))
        chances = softmax(self.by_candidate(parts), axis=2)
        u = np.random.default_rng(0).uniform(size=(*chances.shape[:2], 1))
        parts["graph"] = self.indicators((chances.cumsum(axis=2) < u).sum(axis=2))
        return {name: part.reshape(*draws.shape[:2], -1) for name, part in parts.items()}

    def indicators(self, candidate):
        """One column for each distinct graph."""
        weights = self.graphs[0]
        graph = np.unique(weights.reshape(len(weights), -1), axis=0, return_inverse=True)[1].ravel()
        return (graph[candidate.astype(int)][..., None] == np.arange(graph.max() + 1)).astype(float)

    def disagreements(self, **changes):
        draws = self.fit(**changes).samples
        ours = {name: draws[name] for name in ("beta", "phi", "delta") if name in draws}
        ours |= {name: np.log(draws[name]) for name in ("tau2", "tau2.T") if name in draws}
        logits = np.log(draws["rho"] / (1 - draws["rho"]))
        ours |= {"rho": logits[:, : self.sizes.get("rho", 0)], "rho.T": logits[:, -1:]}
        ours["graph"] = self.indicators(draws["candidate"])
        return oracle.disagreements(ours, self.expected)
