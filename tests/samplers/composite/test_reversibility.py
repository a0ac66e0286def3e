"""BYM2 takes pairs of moves as proposals, which is valid only if each pair is reversible.

Two moves in a fixed order keep their own target, so the bias that follows is too small for an
oracle to see. They do make the chain circulate: it goes round a loop more often one way than the
other. A reversible step does not.
"""

from itertools import combinations
from unittest import mock

import numpy as np
import pytest

from carpy._ext.chain import Chain, Recorder
from carpy.models import bym2
from carpy.models.assembly import Assembly

from ...support import oracle
from ...support.maps import grid

N_DRAWS, N_BATCHES = 40_000, 100


def warmed_up():
    """A chain, and its steps."""
    y = np.random.default_rng(0).poisson(3 * np.exp(np.linspace(-1, 1, 9)))
    with mock.patch.object(bym2, "fit_model") as fit_model:
        bym2.CARbym2("y ~ 1", family="poisson", data={"y": y}, W=grid(3, 3), prior_sigma=(1, 0.1))
    problem, assemble = fit_model.call_args.args[2:4]
    chain = Assembly(problem, np.random.SeedSequence(1))
    assemble(chain)
    steps = chain.finish().steps
    Chain(chain.state, steps, [], 1000, 1).advance(1000)
    return chain, steps


def circulation(chain, steps):
    """The largest z-score of the signed area swept by a pair of the variances and the effects."""
    sources = [a for effect in chain.effects for a in (effect.tau2_array, effect.values_array)]
    draws = [np.empty((N_DRAWS + 1, len(source))) for source in sources]
    recorders = [
        Recorder(chain.state, source, np.arange(len(source), dtype=np.intc), out)
        for source, out in zip(sources, draws, strict=True)
    ]
    alone = Chain(chain.state, steps, recorders, 0, 1)
    saved = chain.state.snapshot()
    saved[-1][1] = -1  # a chain's first act is to tune its steps, so skip past that
    chain.state.restore(saved)
    for step in steps:
        step.period = 1
    alone.advance(N_DRAWS + 1)
    sizes = [np.log((values**2).sum(axis=1)) for values in draws]
    # Ranks bound the areas, whose tails would otherwise be heavy.
    ranks = [size.argsort().argsort() / N_DRAWS - 0.5 for size in sizes if np.ptp(size) > 1e-6]
    scores = []
    for a, b in combinations(ranks, 2):
        areas = (a[:-1] * b[1:] - b[:-1] * a[1:]).reshape(N_BATCHES, -1).mean(axis=1)
        if areas.std() > 0:  # it is zero if one is a function of the other
            scores.append(abs(areas.mean()) / areas.std(ddof=1) * np.sqrt(N_BATCHES))
    return max(scores)


def named(steps, name):
    return [step for step in steps if type(step).__name__ == name]


@pytest.mark.parametrize("which", [0, 1], ids=["spatial", "independent"])
def test_the_rescaling_of_an_effect_is_reversible(which):
    chain, steps = warmed_up()
    assert circulation(chain, [named(steps, "PriorCorrectedStep")[which]]) < oracle.Z_LIMIT


def test_the_noncentred_move_is_reversible():
    chain, steps = warmed_up()
    assert circulation(chain, named(steps, "NoncentredStep")) < oracle.Z_LIMIT
