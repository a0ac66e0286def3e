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
from carpy._ext.chain import Chain, Recorder
from carpy.models.assembly import Assembly
from carpy.models.effects import Autoregression, EffectPlan, add_leroux_field
from carpy.models.inflation import Inflation
from carpy.models.problem import prepare

from ..support import oracle
from ..support.maps import grid

PRIOR_TAU2, PRIOR_NU2, PRIOR_MEAN, TRIALS = (6.0, 0.3), (6.0, 10.0), -0.5, 2
SECOND_ORDER_SD = 0.25
EVEN_ODDS = Inflation("~ 1", 0.0, 1e-12)  # of a structural zero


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
        inflation = EVEN_ODDS if case.family == "zip" else None
        problem = prepare("y ~ 1", common, W, temporal=case.n_periods > 1, inflation=inflation)
        self.chain = chain = Assembly(problem, np.random.SeedSequence(seed))
        plan = EffectPlan(problem, None, layer=problem.cells.period)
        in_time = Autoregression(case.order, None, SECOND_ORDER_SD**-2) if case.order else None
        self.prior_tau2 = PRIOR_TAU2[0], PRIOR_TAU2[1] * case.variance_factor
        self.field = add_leroux_field(chain, plan, self.prior_tau2, in_time)
        self.steps = chain.finish().steps
        self.y, self.seen = problem.chain_data[0], problem.chain_data[1] > 0
        self.lattice = problem.lattice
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

    def named(self, name):
        return [step for step in self.steps if type(step).__name__ == name]

    def simulate(self, eta, nu2):
        if self.case.family == "zip":
            return self.rng.poisson(np.exp(eta)) * self.rng.integers(0, 2, len(eta))
        trials = np.full(len(eta), TRIALS)
        return oracle.simulate_response(self.rng, self.case.family, eta, trials, nu2)

    def tune(self, steps, parameters):
        """Fit the likelihood's expansion to the present data, and then the steps."""
        self.load(*parameters)
        Chain(self.chain.state, self.steps[:1], [], 0, 1).advance(0)
        if self.case.family == "zip":  # as if warm-up ended where the zeros have no curvature
            self.chain.family.move_to(np.where(self.y > 0, self.chain.family.eta_array, 1.5))
        Chain(self.chain.state, steps, [], 0, 1).advance(0)

    def statistics(self):
        effect, eta = self.field.effect, self.chain.family.eta_array
        beta, tau2 = self.chain.coefficients.values_array[0], effect.tau2_array[0]
        rho, phi = effect.rho_array[0], effect.values_array.reshape(self.case.n_periods, -1)
        assert abs(phi.sum()) < 1e-9 and np.abs(eta - beta - phi.ravel()).max() < 1e-9
        scores = self.innovations(self.field.temporal) @ phi @ self.modes
        energy = scores**2 * (rho * self.spectrum + 1 - rho) / tau2
        nu2 = self.chain.family.nu2_array[0] if self.case.family == "gaussian" else 1.0
        y, trials = np.where(self.seen, self.y, np.nan), np.full(len(eta), TRIALS)
        family = "poisson" if self.case.family == "zip" else self.case.family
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
            oracle.log_likelihood(family, y, eta[None], trials, nu2),
        ]

    def drift(self, name, n_replicates, retune):
        """The largest z-score of a change in the statistics, and how often the chain moved.

        With `retune` the step is tuned to each data set, at an independent draw from the prior.
        """
        steps = self.named(name)
        periodic = Chain(self.chain.state, steps, [], 0, 2**40)
        if not retune:  # a chain's first act is to tune its steps, so skip past that
            saved = self.chain.state.snapshot()
            saved[-1][1] = -1
            self.chain.state.restore(saved)
        changes, spare = [], self.draw()
        for _ in range(n_replicates):
            truth = self.draw()
            self.y[:] = self.simulate(truth[0] + truth[1], truth[-1]) * self.seen
            if retune:
                self.tune(steps, spare)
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


# The move of a Gaussian's noise takes the expansion to be exact, so it too must follow the data.
RETUNED_STEPS = [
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
    ("MultigridSweep", Case("zip", (5, 5), 1, 0, variance_factor=10)),
    ("RescalingStep", Case("gaussian", (4, 5), 3, 1)),
    ("RescalingStep", Case("gaussian", (2, 2), 2, 1, variance_factor=40)),
    ("RescalingStep", Case("poisson", (3, 3), 2, 1, variance_factor=10)),
    ("CoefficientStep", Case("poisson", (3, 3), 2, 1)),
    ("CoefficientStep", Case("binomial", (1, 2), 2, 1, intercept_variance=0.01)),
]
OTHER_STEPS = [
    ("LerouxStep", Case("poisson", (7, 7), 3, 1)),
    ("LerouxStep", Case("binomial", (7, 7), 4, 2)),
    ("NoiseVarianceStep", Case("gaussian", (3, 3), 1, 0)),
    ("TransportStep", Case("poisson", (12, 12), 1, 0)),
    ("TransportStep", Case("gaussian", (3, 3), 4, 1)),
    ("TransportStep", Case("binomial", (3, 3), 5, 2)),
]


def check(name, case, n_replicates):
    z, moved = Model(case, 1).drift(name, n_replicates, retune=(name, case) in RETUNED_STEPS)
    assert moved > 0.5
    assert z < oracle.Z_LIMIT


@pytest.mark.parametrize(("name", "case"), RETUNED_STEPS + OTHER_STEPS, ids=str)
def test_a_step_keeps_exact_draws_exact(name, case):
    check(name, case, 1000)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "case"), RETUNED_STEPS + OTHER_STEPS, ids=str)
def test_a_step_keeps_many_exact_draws_exact(name, case):
    check(name, case, 10_000)


@pytest.mark.parametrize("instructions", simd.available()[:-1])
def test_other_instruction_sets(instructions):
    default = simd.active()
    simd.select(instructions)
    try:
        for name, case in (RETUNED_STEPS[1], RETUNED_STEPS[5], OTHER_STEPS[-1]):
            check(name, case, 400)
    finally:
        simd.select(default)


def test_deciding_sites_by_their_hazards_keeps_exact_draws_exact():
    """Warm-up chooses that way only where rejections are too rare for a fault in it to show."""
    model = Model(Case("poisson", (4, 5), 3, 1, variance_factor=10), 1)
    tune, state = model.tune, model.chain.state

    def tune_for_hazards(steps, parameters):
        tune(steps, parameters)
        tuning[1] = 1000  # the period of the walks

    sweep_tunings = (a for a in state.arrays if a.dtype == np.int64 and a.size == 6)
    tuning, model.tune = next(sweep_tunings), tune_for_hazards
    z, moved = model.drift("SiteSweep", 1000, retune=True)
    assert moved > 0.5 and z < oracle.Z_LIMIT
    assert model.named("SiteSweep")[0].acceptance < 90


def test_multigrid_moves_every_block_where_the_stand_ins_have_no_mean():
    """A block expanded about a point that does not exist would never move on its own."""
    model = Model(Case("zip", (7, 7), 1, 0), 1)
    steps, parameters, model.y[:] = model.named("MultigridSweep"), model.draw(), 0
    chain = Chain(model.chain.state, steps, [], 0, 1)
    chain.advance(0)
    model.tune(steps, parameters)
    model.load(*parameters)
    before, steps[0].period = model.chain.family.eta_array.copy(), 1
    chain.advance(30)
    shifts = np.unique((model.chain.family.eta_array - before).round(9))
    assert len(shifts) == len(model.lattice.partitions[1].block_starts) - 1


def test_the_short_steps_of_awkward_series_keep_the_posterior():
    """The sweep alone, at fixed hyperparameters, with short steps for the island and one other."""
    model = Model(Case("poisson", (1, 2), 2, 1), 1)
    state, W, steps = (
        model.chain.state,
        model.lattice.adjacency.toarray(),
        model.named("SeriesSweep"),
    )
    tau2, rho, temporal, size = 1.0, 0.8, [0.7], len(model.y)
    model.y[:] = (np.arange(size) % 3 == 0) * model.seen
    model.load(PRIOR_MEAN, np.zeros(size), tau2, rho, temporal, None)
    draws = np.empty((30_000, size))
    recorder = Recorder(state, model.chain.family.eta_array, np.arange(size, dtype=np.intc), draws)
    chain = Chain(state, [model.steps[0], *steps], [recorder], 300, 1)
    chain.advance(300)
    saved = state.snapshot()
    (awkward,) = (a for a in saved if a.dtype == np.intc)
    awkward[:2], steps[0].period = np.argsort(W.sum(axis=1))[:2], 1
    state.restore(saved)
    chain.advance(300 + len(draws))

    y = np.where(model.seen, model.y, np.nan)

    def log_density(eta):
        beta = eta.mean(axis=1, keepdims=True)
        fields = model.innovations(temporal) @ (eta - beta).reshape(len(eta), 2, -1)
        return (
            oracle.log_likelihood("poisson", y, eta)
            + oracle.log_leroux(W, fields, rho, tau2)
            - 0.5 * (beta[:, 0] - PRIOR_MEAN) ** 2 / model.case.intercept_variance
        )

    def summaries(eta):
        density = log_density(eta.reshape(-1, size)).reshape(eta.shape[:-1])
        return {"eta": eta, "beta": eta.mean(axis=-1), "density": density}

    reference = oracle.metropolis(log_density, np.zeros(size))
    assert oracle.disagreements(summaries(draws), summaries(reference)) == {}
