"""S.CARbym2"""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np

from .._ext.hyperparameters import LogDeterminant
from .._ext.joint_prior import ConvolutionPrior, ConvolutionStep, NoncentredStep, PriorCorrectedStep
from .._ext.rescaling import RescalingStep
from ..errors import InputError
from ..graph.lattice import Lattice
from ..graph.scaling import scale_components
from ..inputs import checks
from ..results.fit import Fit
from .arguments import Common, model_function
from .assembly import Assembly
from .bym import prepare_convolution, report_total
from .complexity import SHARE_LIMIT, share_prior
from .effects import EffectPlan
from .exchange import Term, add_exchange, independent_plan
from .fitting import fit_model
from .inflation import Inflation

_FLAT = (-1.0, 0.0)  # the inverse gamma that is constant in the variance
_MARGIN = 1e-4  # keeps a statement about rho within its prior's table


@model_function
def CARbym2(
    formula: str,
    *,
    W: Any,
    prior_sigma: Any = None,
    prior_rho: Any = None,
    formula_omega: str | None = None,
    prior_mean_delta: Any = None,
    prior_var_delta: Any = None,
    **common: Unpack[Common],
) -> Fit:
    """The scaled convolution model of Riebler et al. (2016), with penalised-complexity priors.

    The linear predictor is x'beta + offset + psi, where psi = sigma (sqrt(rho) u + sqrt(1 - rho)
    v). u is an intrinsic CAR field, scaled to unit variance in each connected part of the map, and
    v is independent N(0, 1). So sigma is the overall standard deviation, and rho the share of the
    variance that is spatial.

    Parameters
    ----------
    W : Graph, GeoDataFrame, matrix or libpysal graph
    prior_sigma : (U, alpha), default (1, 0.01)
        P(sigma > U) = alpha.
    prior_rho : (U, alpha), default (0.5, 2/3)
        P(rho < U) = alpha.
    formula_omega, prior_mean_delta, prior_var_delta : optional
        For family="zip", as in `S.glm`.
    """
    bound, tail = _statement("prior_sigma", prior_sigma, (1.0, 0.01), 1e-100, 1e100)
    point, mass = _statement("prior_rho", prior_rho, (0.5, 2 / 3), _MARGIN, 1 - _MARGIN)
    inflation = Inflation(formula_omega, prior_mean_delta, prior_var_delta)
    problem = prepare_convolution(formula, common, W, inflation)
    assert problem.graph is not None
    # The pattern is the map's, so this lattice has the same order as the problem's.
    weights, variances = scale_components(problem.graph.to_sparse())
    lattice = Lattice(weights)
    table = share_prior(lattice, variances, point, mass)
    spatial, independent = EffectPlan(problem, 1.0, lattice=lattice), independent_plan(problem)
    # With the unrestricted constant, sigma's prior would not be the stated one, nor even proper.
    independent.rank -= 1

    def assemble(chain: Assembly) -> None:
        state = chain.state
        phi = Term(spatial, spatial.create(chain, share=0.5), _FLAT)
        theta = Term(independent, independent.create(chain), _FLAT)
        share = LogDeterminant(state, table, SHARE_LIMIT)
        prior = ConvolutionPrior(phi.effect, theta.effect, -np.log(tail) / bound, share)

        def corrected(step: Any, effect: Any) -> Any:
            return PriorCorrectedStep(state, prior, step, effect)

        for name, term in {"phi": phi, "theta": theta}.items():
            chain.accept[name] = term.plan.add_sweeps(chain, term.effect)
            rescaling = RescalingStep(state, term.effect, *term.conditional)
            chain.steps.append(corrected(rescaling, term.effect))
        add_exchange(chain, theta, [phi], corrected)
        step = ConvolutionStep(state, prior, spatial.rank, independent.rank)
        chain.steps += [NoncentredStep(state, prior, independent.rank - spatial.rank), step]
        report_total(chain, spatial, phi.effect, theta.effect)
        chain.parameter("sigma", step.sigma_array, step=step)
        chain.parameter("rho", step.rho_array, step=step)
        chain.accept |= {"sigma": step, "rho": step, **chain.family_steps}

    return fit_model(
        "S.CARbym2", "BYM2 CAR", problem, assemble, ("psi", "sigma", "rho"), residual="psi"
    )


def _statement(
    name: str, value: Any, default: tuple[float, float], low: float, high: float
) -> tuple[float, float]:
    if value is None:
        return default
    point, probability = checks.numbers(name, value, 2, "a value U and a probability")
    if not (low <= point <= high and 1e-12 <= probability <= 1 - 1e-12):
        raise InputError(
            f"{name} needs a value U from {low:g} to {high:g}, and a probability strictly between "
            f"0 and 1, such as ({default[0]:g}, {default[1]:.2g}); got {value!r}."
        )
    return float(point), float(probability)
