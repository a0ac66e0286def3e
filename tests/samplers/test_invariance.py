"""Each of a field's steps, alone, leaves the joint distribution of parameters and data unchanged.

The parameters are drawn from their prior and the data from the likelihood, so the parameters are
an exact posterior draw. After a few runs of one step they must still be one. No other step can
mask a fault, and the maps are large enough for whole vectors, several tiles and several grids.
"""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import sparse

from carpy._ext import simd
from carpy._ext.chain import Chain
from carpy.models.assembly import Assembly
from carpy.models.effects import Autoregression, EffectPlan, add_leroux_field
from carpy.models.problem import prepare

from ..support import oracle
from ..support.maps import grid

PRIOR_TAU2, PRIOR_NU2, PRIOR_MEAN, TRIALS = (6.0, 0.3), (6.0, 10.0), -0.5, 2
SECOND_ORDER_SD = 0.25


@dataclass(frozen=True)
class Case:
    family: str
    shape: tuple
    n_periods: int
    order: int
    intercept_variance: float = 0.1
    variance_factor: float = 1.0  # a large one makes series far from Gaussian


class Model:
    """A chain whose data and parameters can be replaced. Arrays are in the chain's own order."""

    def __init__(self, case, seed):
        self.case, self.rng = case, np.random.default_rng(seed)
        W = sparse.block_diag([grid(*case.shape), 2.5 * grid(1, 2), [[0.0]]], format="csr")
        size = W.shape[0] * case.n_periods
        y = np.where(np.arange(size) % 11 == 3, np.nan, self.rng.integers(0, 2, size))
        common = {
            "family": case.family,
            "data": {"y": y},
            "trials": np.full(size, TRIALS) if case.family == "binomial" else None,
            "prior_mean_beta": PRIOR_MEAN,
            "prior_var_beta": case.intercept_variance,
            "prior_nu2": PRIOR_NU2,
        }
        problem = prepare("y ~ 1", common, W, temporal=case.n_periods > 1)
        self.chain = chain = Assembly(problem, np.random.SeedSequence(seed))
        plan = EffectPlan(problem, None, layer=problem.cells.period)
        in_time = Autoregression(case.order, None, SECOND_ORDER_SD**-2) if case.order else None
        self.prior_tau2 = PRIOR_TAU2[0], PRIOR_TAU2[1] * case.variance_factor
        self.field = add_leroux_field(chain, plan, self.prior_tau2, in_time)
        self.steps = chain.finish().steps
        self.y, self.seen = problem.chain_data[0], problem.chain_data[1] > 0
        adjacency = problem.lattice.adjacency.toarray()
        self.spectrum, self.modes = np.linalg.eigh(np.diag(adjacency.sum(axis=1)) - adjacency)
        Chain(chain.state, self.steps, [], 300, 1).advance(300)
        # Warm-up on so little data would hardly use LerouxStep's three reflections.
        saved = chain.state.snapshot()
        (reflections,) = (a for a in saved if a.dtype == np.int64 and a.size == 3 * 5)
        reflections.view(float)[::5] = 0.7
        chain.state.restore(saved)

    def innovations(self, temporal):
        """B, which turns a series into its innovations."""
        B = np.eye(self.case.n_periods)
        for lag, coefficient in enumerate(temporal, 1):
            B[self.case.order :] -= coefficient * np.eye(len(B), k=-lag)[self.case.order :]
        return B

    def draw(self):
        """From the prior, whose restriction to a zero sum tilts it by Var(sum)^(-1/2)."""
        rng, order = self.rng, self.case.order
        while True:
            temporal = rng.normal(0, SECOND_ORDER_SD, 2) if order == 2 else rng.uniform(size=order)
            root = np.linalg.inv(self.innovations(temporal))
            if rng.uniform() * np.linalg.norm(root.sum(axis=0)) < 1:
                break
        tau2, rho = self.prior_tau2[1] / rng.gamma(self.prior_tau2[0] + 0.5), rng.beta(1, 1.5)
        scores = rng.normal(size=(len(root), len(self.modes)))
        phi = root @ (scores * np.sqrt(tau2 / (rho * self.spectrum + 1 - rho))) @ self.modes.T
        with_sum = root @ root.sum(axis=0)
        phi -= (with_sum * phi.sum() / with_sum.sum() / phi.shape[1])[:, None]
        beta = rng.normal(PRIOR_MEAN, np.sqrt(self.case.intercept_variance))
        return beta, phi.ravel(), tau2, rho, temporal, PRIOR_NU2[1] / rng.gamma(PRIOR_NU2[0])

    def load(self, beta, phi, tau2, rho, temporal, nu2):
        effect, family, B = self.field.effect, self.chain.family, self.innovations(temporal)
        if self.case.family == "gaussian":
            family.nu2_array[0] = nu2
        self.chain.coefficients.values_array[0] = beta
        effect.values_array[:], effect.tau2_array[0], effect.rho_array[0] = phi, tau2, rho
        self.field.temporal[:], effect.coupling_array[:] = temporal, B.T @ B
        family.move_to(beta + phi)

    def statistics(self):
        effect, eta = self.field.effect, self.chain.family.eta_array
        beta, tau2 = self.chain.coefficients.values_array[0], effect.tau2_array[0]
        rho, phi = effect.rho_array[0], effect.values_array.reshape(self.case.n_periods, -1)
        assert abs(phi.sum()) < 1e-9 and np.abs(eta - beta - phi.ravel()).max() < 1e-9
        scores = self.innovations(self.field.temporal) @ phi @ self.modes
        energy = scores**2 * (rho * self.spectrum + 1 - rho) / tau2
        nu2 = self.chain.family.nu2_array[0] if self.case.family == "gaussian" else 1.0
        y, trials = np.where(self.seen, self.y, np.nan), np.full(len(eta), TRIALS)
        scalars = np.r_[beta - PRIOR_MEAN, np.log(tau2 / 0.05), rho - 0.4, np.log(nu2 / 2)]
        scalars = np.r_[scalars, self.field.temporal]
        return np.r_[
            scalars,
            scalars**2,
            energy[0].sum(),
            energy[-1].sum(),
            [part.sum() for part in np.split(energy, [3, 6, 12], axis=1)],
            phi[0].sum() ** 2 * (1 - rho) / tau2,
            phi[0].sum(),
            oracle.log_likelihood(self.case.family, y, eta[None], trials, nu2),
        ]

    def drift(self, name, n_replicates, retune):
        """The largest z-score of a change in the statistics, and how often the chain moved.

        With `retune` the step is tuned to each data set, at an independent draw from the prior.
        """
        steps = [step for step in self.steps if type(step).__name__ == name]
        periodic = Chain(self.chain.state, steps, [], 0, 2**40)
        if not retune:  # a chain's first act is to tune its steps, so skip past that
            saved = self.chain.state.snapshot()
            saved[-1][1] = -1
            self.chain.state.restore(saved)
        changes, spare = [], self.draw()
        for _ in range(n_replicates):
            truth = self.draw()
            eta, trials = truth[0] + truth[1], np.full(len(self.y), TRIALS)
            y = oracle.simulate_response(self.rng, self.case.family, eta, trials, truth[-1])
            self.y[:] = y * self.seen
            if retune:
                self.load(*spare)
                Chain(self.chain.state, [self.steps[0], *steps], [], 0, 1).advance(0)
                periodic.advance(periodic.iteration)
            self.load(*truth)
            before = self.statistics()
            for step in steps:
                step.period = 1
            periodic.advance(periodic.iteration + self.rng.integers(5, 9))
            changes.append(self.statistics() - before)
            spare = truth
        changes = np.array(changes)
        moved = np.abs(changes) > 1e-9
        changes = changes[:, moved.any(axis=0)]
        z = changes.mean(axis=0) / changes.std(axis=0) * np.sqrt(n_replicates)
        return np.abs(z).max(), moved.any(axis=1).mean()


FIELD_STEPS = [
    ("SeriesSweep", Case("poisson", (4, 5), 10, 1)),
    ("SeriesSweep", Case("binomial", (4, 5), 5, 2, intercept_variance=1e-3)),
    ("SeriesSweep", Case("gaussian", (1, 2), 3, 1)),
    ("SeriesSweep", Case("binomial", (1, 2), 6, 1, variance_factor=40)),
    ("MultigridSweep", Case("poisson", (9, 9), 1, 0)),
    ("MultigridSweep", Case("poisson", (7, 7), 3, 1)),
    ("MultigridSweep", Case("binomial", (7, 7), 3, 2, intercept_variance=1e-3)),
    ("MultigridSweep", Case("gaussian", (7, 7), 3, 1)),
    ("SiteSweep", Case("poisson", (4, 5), 3, 1)),
    ("BlockSweep", Case("binomial", (3, 3), 3, 1)),
]
VARIANCE_STEPS = [
    ("LerouxStep", Case("poisson", (7, 7), 3, 1)),
    ("LerouxStep", Case("binomial", (7, 7), 4, 2)),
    ("NoiseVarianceStep", Case("gaussian", (3, 3), 1, 0)),
    ("RescalingStep", Case("gaussian", (4, 5), 3, 1)),
    ("TransportStep", Case("poisson", (12, 12), 1, 0)),
    ("TransportStep", Case("gaussian", (3, 3), 4, 1)),
    ("TransportStep", Case("binomial", (3, 3), 5, 2)),
]


def check(name, case, n_replicates):
    z, moved = Model(case, 1).drift(name, n_replicates, retune=(name, case) in FIELD_STEPS)
    assert moved > 0.5
    assert z < oracle.Z_LIMIT


@pytest.mark.parametrize(("name", "case"), FIELD_STEPS + VARIANCE_STEPS, ids=str)
def test_a_step_keeps_exact_draws_exact(name, case):
    check(name, case, 1000)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "case"), FIELD_STEPS + VARIANCE_STEPS, ids=str)
def test_a_step_keeps_many_exact_draws_exact(name, case):
    check(name, case, 10_000)


@pytest.mark.parametrize("instructions", simd.available()[:-1])
def test_other_instruction_sets(instructions):
    default = simd.active()
    simd.select(instructions)
    try:
        for name, case in (FIELD_STEPS[1], FIELD_STEPS[5], VARIANCE_STEPS[-1]):
            check(name, case, 400)
    finally:
        simd.select(default)
