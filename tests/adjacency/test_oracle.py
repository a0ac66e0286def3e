"""The samplers against quadrature, and against a plain log density under a generic sampler."""

from unittest import mock

import numpy as np
import pytest
from scipy.special import logsumexp

from carpy import S
from carpy._ext.chain import Chain
from carpy._ext.cut_choice import PieceStep, WholeFieldStep
from carpy._ext.hyperparameters import LerouxStep
from carpy.models import cut_fields
from carpy.sampling import driver

from ..support import oracle
from ..support.maps import dense
from .statement import CLUSTERINGS, Case, W

NAN = np.nan
CASES = {
    "fixed rho": Case([[4, 7, 15, 9]], rho=0.9),
    "covariate": Case([[5, 9, 21, 14]], 30, "binomial", "x"),
    "no intercept": Case([[4, NAN, 15, 9]], terms="x - 1"),
    "sparse": Case([[0, 0, 3, 1]], 1.0, rho=0.99),
    "uneven": Case([[1, 5, 2, 70]], [0.5, 4.0, 1.0, 40.0], rho=0.97),
    "methods": Case([[4, 13, 7, 11]], options={"K": 4, "methods": ["kmeans", "complete"]}),
    "static": Case([[4, 7, 15, 9], [9, NAN, 18, 20]], terms="x"),
    "two levels": Case([[4, 7, 15, 9], [9, NAN, 18, 20]]),
    "no level": Case([[4, 7, 15, 9], [9, NAN, 18, 20]], terms="x - 1"),
    # The second period has too few cases for its level to move with its field.
    "varying": Case([[4, 7, 15, 9], [NAN, 3, NAN, NAN], [12, 6, 13, 14]], varying=True),
    "varying, fixed rho": Case([[5, 9, 21, 14], [9, 8, 7, 16]], 30, "binomial", "x", 0.8, True),
}
SLOW = set(CASES) - {"fixed rho", "methods"}


def cases(*names):
    marked = [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in names]
    return pytest.mark.parametrize("name", marked)


def test_candidate_probabilities_match_quadrature():
    """Three areas: tau2 has a closed form, which leaves the intercept and two free effects."""
    path, y, expected, rho = dense(3, [(0, 1), (1, 2)]), np.array([5.0, 9.0, 19.0]), 10.0, 0.99
    clusterings = np.array([[1, 1, 1], [1, 1, 2], [1, 2, 2], [1, 2, 3]])
    axis = np.linspace(-2.5, 2.5, 251)
    phi = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2) @ oracle.zero_sum_basis(3)
    intercept = np.linspace(-1.5, 1.5, 41)[:, None]
    means = expected * np.exp(intercept) * np.exp(phi).sum(axis=1)
    data_term = phi @ y + logsumexp(y.sum() * intercept - means - intercept**2 / 2000, axis=0)
    log_evidence = []
    for labels in clusterings:
        kept = path * (labels[:, None] == labels)
        Q = rho * (np.diag(kept.sum(axis=1)) - kept) + (1 - rho) * np.eye(3)
        prior = 0.5 * np.linalg.slogdet(Q)[1] - 2.5 * np.log(0.01 + 0.5 * ((phi @ Q) * phi).sum(1))
        log_evidence.append(logsumexp(data_term + prior))
    exact = np.exp(log_evidence - logsumexp(log_evidence))
    assert exact.min() > 0.02

    fit = S.CARadjacency(
        "y ~ offset(log(e))",
        family="poisson",
        data={"y": y, "e": np.full(3, expected)},
        W=path,
        methods=[],
        candidates=list(clusterings),
        n_sample=100_000,
        thin=50,
        n_chains=4,
        seed=1,
        verbose=False,
    )
    assert fit.candidates()["probability"].to_numpy() == pytest.approx(exact, abs=0.005)
    cut = exact @ (clusterings[:, :-1] != clusterings[:, 1:])
    assert fit.boundaries()["probability"].to_numpy() == pytest.approx(cut, abs=0.005)


@cases(*CASES)
def test_the_default_moves(name):
    assert CASES[name].disagreements() == {}


@cases(*CASES)
def test_with_the_whole_field_moves_dominating(name):
    with oracle.occasional_steps_dominating():
        assert CASES[name].disagreements(n_sample=30_500, thin=2) == {}


@pytest.mark.slow
@cases("fixed rho", "sparse", "two levels")
def test_with_the_block_moves_of_a_large_map(name):
    with mock.patch.object(cut_fields, "_SMALL_MAP", 0.0), oracle.occasional_steps_dominating():
        assert CASES[name].disagreements(n_sample=30_500, thin=2) == {}


def only(periods):
    """Run just these steps. One that redrew the intercept would hide an error in its prior."""

    def chain(state, steps, *others):
        kept = [step for step in steps if type(step) in periods]
        for step in kept:
            step.period = periods[type(step)]
        return Chain(state, [steps[0], *kept], *others)

    return mock.patch.object(driver, "Chain", chain)


@cases("fixed rho", "uneven", "two levels")
def test_with_the_whole_field_moves_alone(name):
    with only({WholeFieldStep: 1, LerouxStep: 1}):
        assert CASES[name].disagreements() == {}


@pytest.mark.slow
@cases("fixed rho", "uneven", "two levels")
def test_with_the_moves_of_pieces_dominating(name):
    with only({PieceStep: 1, WholeFieldStep: 10, LerouxStep: 1}):
        assert CASES[name].disagreements(n_sample=200_500, thin=9) == {}


@pytest.mark.parametrize("proposal", ["approach1", "approach2"])
@cases("methods", "static")
def test_the_moves_of_the_thesis(name, proposal):
    assert CASES[name].disagreements(proposal=proposal) == {}


@cases("covariate", "static")
def test_a_poor_pilot_fit_costs_only_time(name):
    class Misleading(cut_fields.Survey):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            rng = np.random.default_rng(0)
            self.guides *= rng.uniform(0.7, 1.4, self.guides.shape)
            self.linear += rng.normal(0, 1, self.linear.shape)
            self.coefficients += rng.normal(0, 0.15, self.coefficients.shape)
            self.log_evidence += rng.normal(0, 1, len(self.labels))

    with mock.patch.object(cut_fields, "Survey", Misleading), oracle.occasional_steps_dominating():
        assert CASES[name].disagreements() == {}


def without(term):
    """Leaving f(old) - f(new) out of a ratio is the same as adding f to the log prior."""

    def altered(self, chain, group, choice):
        moves = add_moves(self, chain, group, choice)
        group.options.log_prior[:] += term(group)
        return moves

    add_moves = cut_fields.CutFields._add_moves
    return mock.patch.object(cut_fields.CutFields, "_add_moves", altered)


def determinant(group):
    weights = [W * np.equal.outer(labels, labels) for labels in CLUSTERINGS[:4]]
    Q = [0.9 * (np.diag(w.sum(axis=1)) - w) + 0.1 * np.eye(4) for w in weights]
    return -0.5 * np.linalg.slogdet(Q)[1]


def chance_of_proposing(group):
    chances = group.options.chances(group.survey.log_evidence)
    return np.log(chances * (1 - chances))


def count_of_neighbours(group):
    return np.log(group.options.neighbours[0].sum(axis=1))


def weight_of_duplicates(group):
    return -group.options.log_prior


@pytest.mark.parametrize(
    ("term", "name", "proposal"),
    [
        (determinant, "fixed rho", "joint"),
        (chance_of_proposing, "fixed rho", "joint"),
        (weight_of_duplicates, "fixed rho", "joint"),
        (weight_of_duplicates, "methods", "approach1"),
        (count_of_neighbours, "methods", "approach1"),
        (count_of_neighbours, "methods", "approach2"),
    ],
)
def test_the_oracle_notices_a_missing_term(term, name, proposal):
    case = CASES[name]
    assert case.expected
    with without(term):
        assert any("graph" in key for key in case.disagreements(proposal=proposal))
