"""Each move, run alone on exact draws from the posterior, must leave them exact.

No other move can repair a fault, and each draw is compared with itself, so this is far sharper
than comparing two long runs.
"""

import numpy as np
import pandas as pd
import pytest

from carpy._ext.chain import Chain
from carpy._ext.class_marginal import MarginalStep
from carpy._ext.class_proposals import Shifts, Splits
from carpy._ext.class_templates import Templates
from carpy.models import class_chains, class_modes, class_normals, classes
from carpy.models.assembly import Assembly
from carpy.models.class_starts import Grouping
from carpy.models.cluster import _excess_distances

from ..support.maps import dense
from ..support.oracle import Z_LIMIT
from . import exact
from .exact import Setting

W = dense(3, [(0, 1), (1, 2, 2.0)])
POINTS = np.array([[0.0, 0.0], [30.0, 10.0], [50.0, 60.0]])


class Rig:
    """One chain, whose state and data can be overwritten."""

    def __init__(self, setting):
        self.setting, name = setting, setting.model
        self.name, self.n_periods = name, 1 if name == "S" else 3
        y = np.random.default_rng(0).normal(size=(self.n_periods, len(W))) + np.array([-1, 0, 1])
        common = {"family": "gaussian", "data": pd.DataFrame({"y": y.ravel()}), "seed": 1}
        common |= {"prior_nu2": (1e12, 1e12 * setting.nu2), "burnin": 400}
        self.problem = problem = classes.prepare_classes("y ~ 1", common, W, temporal=name != "S")
        bounds, sigma2 = (float(name == "S"), exact.MAX_PENALTY), exact.SIGMA2
        limits = setting.reach, exact.MIN_GAP
        prior = classes.ClassPrior(exact.G, 2, bounds, *limits, None if name == "S" else sigma2)
        self.chain = chain = Assembly(problem, np.random.SeedSequence(1, spawn_key=(0,)))
        if name == "S":
            self.model = class_modes.LocalisedModel(problem, prior, setting.tau2)
        else:
            kernel = (_excess_distances(problem, POINTS), exact.MAX_RHO)
            kernel = kernel if name == "convolution" else None
            self.model = class_chains.ClusterModel(problem, prior, name, setting.tau2, kernel)
        self.classes, self.field = self.model._add_parts(chain, Grouping(exact.G))
        self.steps = {type(step).__name__: step for step in chain.finish().steps}
        Chain(
            chain.state, [self.steps["ExpansionStep"], self.steps["NoiseVarianceStep"]], [], 0, 1
        ).advance(1)

    def arrays(self):
        found = {
            "levels": self.classes.levels_array,
            "sigma2": self.classes.sigma2_array,
            "Z": self.classes.allocation_array,
            "alpha": self.classes.penalties.alpha_array,
            "delta": self.classes.penalties.delta_array,
        }
        if self.name == "convolution":
            step = self.steps["ConvolutionStep"]
            found |= {"phi": step.values_array, "tau2": step.tau2_array}
            found |= {"noise": step.noise_array, "bandwidth": step.rho_array}
        elif self.field is not None:
            found |= {"phi": self.field.effect.values_array, "tau2": self.field.effect.tau2_array}
        if self.name in ("ar", "car"):
            in_time = self.field.temporal if self.name == "ar" else np.zeros(1)
            found |= {"in_space": self.field.effect.rho_array, "in_time": in_time}
        return {name: array.reshape(-1) for name, array in found.items()}

    def move(self, name):
        if name in self.steps:
            return self.steps[name]
        state = self.chain.state
        given = (self.model.atlas,) if name == "Templates" else ()
        proposer = {"Shifts": Shifts, "Splits": Splits, "Templates": Templates}[name]
        shares = {proposer(state, self.classes, *given): 1.0}
        return MarginalStep(state, self.classes, shares, 10, exact.SIGMA2)

    def drifts(self, step, count, repeats):
        """Of the statistics that the move changes, the z-scores of their mean change."""
        order, state = self.problem.lattice.order, self.chain.state
        graph, rng = W[order][:, order], np.random.default_rng(2)
        before, y = exact.draw_posterior(
            rng, count, self.setting, graph, POINTS[order], self.n_periods
        )
        after = {name: values.copy() for name, values in before.items()}
        rows = [(array, after[name].reshape(count, -1)) for name, array in self.arrays().items()]
        inputs = [
            (self.problem.chain_data[0], y.reshape(count, -1)),
            (self.chain.family.eta_array, exact.predictor(before).reshape(count, -1)),
        ]
        if "in_time" in before:
            innovate = exact.innovate(before["in_time"], self.n_periods)
            inputs.append(
                (self.field.effect.coupling_array, innovate.transpose(0, 2, 1) @ innovate)
            )
        runner = Chain(state, [step], [], 0, 1)
        runner.advance(0)
        step.period = 1
        for i in range(count):
            for array, values in rows + inputs:
                array[...] = values[i]
            # A new chain's first tuning recomputes the likelihood and its expansion.
            Chain(state, [self.steps["ExpansionStep"]], [], 0, 1).advance(0)
            runner.advance((i + 1) * repeats)
            for array, values in rows:
                values[i] = array
        old, new = (exact.statistics(draws, y, graph) for draws in (before, after))
        changes = {name: new[name] - old[name] for name in old}
        for name, values in old.items():
            centre = values.mean()
            changes[f"spread of {name}"] = (new[name] - centre) ** 2 - (values - centre) ** 2
        return {
            name: np.sqrt(count) * change.mean() / change.std()
            for name, change in changes.items()
            if np.mean(np.abs(change) > 1e-6) > 0.02
        }


def spread_the_modes(monkeypatch):
    """A tiny problem has one mode. Any descriptions of it must still give a valid jump."""
    survey = class_chains.survey

    def distorted(*given):
        visits = survey(*given)[:3]
        for visit, shift in zip(visits, (-0.4, 0.0, 0.5), strict=True):
            visit.draws.dependence[:, :1] += shift
        return visits

    monkeypatch.setattr(class_chains, "survey", distorted)
    monkeypatch.setattr(class_normals, "_DISTINCT", 0.0)


# The setting, the move, and how often it is repeated on each draw.
MOVES = [
    (Setting("none"), "Shifts", 2),
    (Setting("none"), "Splits", 3),
    (Setting("S"), "Splits", 3),
    (Setting("none"), "Templates", 1),
    # Under weak data, one description of a mode serves for every data set.
    (Setting("ar", nu2=8.0), "FieldJump", 12),
    (Setting("car"), "FieldJump", 8),
    # The field takes up all of a change of class, and ties each period closely to the last.
    (Setting("ar", nu2=0.01, tau2=(8.0, 8.0), least_in_time=0.9), "PathSweep", 30),
    (Setting("ar"), "PathSweep", 4),
    (Setting("ar"), "PatchStep", 8),
    (Setting("ar"), "LevelStep", 3),
    (Setting("none"), "LevelStep", 3),
    # The bandwidth's move rescales tau2, which this prior resists.
    (Setting("convolution", tau2=(200.0, 50.0)), "ConvolutionStep", 2),
    (Setting("convolution"), "ConvolutionStep", 3),
]
# The count of draws. A path's term between periods has little effect, so it takes more to show.
QUICK = {1: 3000, 3: 3000, 4: 3000, 6: 10_000, 11: 3000}
CASES = [(*MOVES[j], count) for j, count in QUICK.items()]
CASES += [pytest.param(*case, 20_000, marks=pytest.mark.slow) for case in MOVES]


@pytest.mark.parametrize(
    ("setting", "move", "repeats", "count"), CASES, ids=lambda x: getattr(x, "model", x)
)
def test_leaves_the_posterior_invariant(setting, move, repeats, count, monkeypatch):
    if move == "FieldJump":
        spread_the_modes(monkeypatch)
    rig = Rig(setting)
    drifts = rig.drifts(rig.move(move), count, repeats)
    assert len(drifts) >= 10, "the move is hardly ever accepted"
    assert {name: round(z, 1) for name, z in drifts.items() if not abs(z) < Z_LIMIT} == {}


def test_the_check_fails_under_the_wrong_prior_for_the_walks():
    rig = Rig(Setting("none"))
    shares = {Templates(rig.chain.state, rig.classes, rig.model.atlas): 1.0}
    step = MarginalStep(rig.chain.state, rig.classes, shares, 10, (3.0, exact.SIGMA2[1]))
    assert rig.drifts(step, 2000, 1)["sigma2"] > Z_LIMIT
