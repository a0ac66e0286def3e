import numpy as np

from carpy._ext.chain import Chain
from carpy._ext.swapping import VarianceSwapStep
from carpy.models.assembly import Assembly
from carpy.models.effects import EffectPlan
from carpy.models.problem import prepare

from ..support.maps import grid


def test_the_swap_is_its_own_inverse():
    """Its acceptance ratio assumes so, and missing responses make that easy to get wrong."""
    data = {"y": [0.3, np.nan, -1.0, np.nan, 0.8, 0.1]}
    problem = prepare("y ~ 1", {"family": "gaussian", "data": data}, grid(2, 3))
    chain = Assembly(problem, np.random.SeedSequence(0))
    effect = EffectPlan(problem, 0.0).create(chain)
    steps = chain.finish().steps
    swap = VarianceSwapStep(chain.state, effect, 4.0, 0.01)
    runner, visited = Chain(chain.state, [steps[0], swap], [], 0, 1), []
    for iteration in range(1, 2000):
        runner.advance(iteration)
        visited.append([*chain.coefficients.values_array, *effect.values_array, *effect.tau2_array])
    assert swap.acceptance > 2
    assert len(np.unique(np.round(visited, 8), axis=0)) == 2
