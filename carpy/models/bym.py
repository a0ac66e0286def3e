"""S.CARbym"""

from __future__ import annotations

from typing import Any, Unpack

from .._ext.exchange import TotalStep
from ..errors import InputError
from ..inputs import checks
from ..results.fit import Fit
from .arguments import Common, model_function
from .assembly import Assembly
from .effects import EffectPlan, add_leroux_field
from .exchange import Term, add_exchange, independent_plan
from .fitting import fit_model
from .inflation import Inflation
from .problem import STANDARD_FAMILIES, Problem, prepare


@model_function
def CARbym(
    formula: str,
    *,
    W: Any,
    prior_tau2: Any = None,
    prior_sigma2: Any = None,
    formula_omega: str | None = None,
    prior_mean_delta: Any = None,
    prior_var_delta: Any = None,
    **common: Unpack[Common],
) -> Fit:
    """The convolution model of Besag, York and Mollié (1991).

    The linear predictor is x'beta + offset + psi, where psi = phi + theta. phi is an intrinsic
    CAR field with variance tau2, theta is independent with variance sigma2, and each sums to zero.

    Parameters
    ----------
    W : Graph, GeoDataFrame, matrix or libpysal graph
    prior_tau2, prior_sigma2 : (shape, scale), default (1, 0.01)
        The inverse-gamma priors of the two variances.
    formula_omega, prior_mean_delta, prior_var_delta : optional
        For family="zip", as in `S.glm`.
    """
    tau2_prior = checks.variance_prior("prior_tau2", prior_tau2)
    sigma2_prior = checks.variance_prior("prior_sigma2", prior_sigma2)
    inflation = Inflation(formula_omega, prior_mean_delta, prior_var_delta)
    problem = prepare_convolution(formula, common, W, inflation)
    spatial, independent = EffectPlan(problem, 1.0), independent_plan(problem)

    def assemble(chain: Assembly) -> None:
        phi = add_leroux_field(chain, spatial, tau2_prior, share=0.5)
        theta = add_leroux_field(chain, independent, sigma2_prior)
        add_exchange(
            chain,
            Term(independent, theta.effect, sigma2_prior),
            [Term(spatial, phi.effect, tau2_prior)],
        )
        report_total(chain, spatial, phi.effect, theta.effect)
        chain.parameter("tau2", phi.effect.tau2_array, step=phi.hyperparameters)
        chain.parameter("sigma2", theta.effect.tau2_array, step=theta.hyperparameters)
        chain.accept |= {
            "phi": phi.sweep,
            "theta": theta.sweep,
            "tau2": phi.hyperparameters,
            "sigma2": theta.hyperparameters,
            **chain.family_steps,
        }

    return fit_model("S.CARbym", "BYM CAR", problem, assemble, ("psi", "tau2", "sigma2"))


def prepare_convolution(formula: str, common: Common, W: Any, inflation: Inflation) -> Problem:
    if isinstance(common["family"], str) and common["family"] == "gaussian":
        raise InputError(
            "With family='gaussian' the independent effect cannot be told from the noise. "
            "S.CARleroux with rho=1 fits the same model, with nu2 as their joint variance."
        )
    families = [name for name in STANDARD_FAMILIES if name != "gaussian"]
    return prepare(formula, common, W, families=families, inflation=inflation)


def report_total(chain: Assembly, plan: EffectPlan, phi: Any, theta: Any) -> None:
    total = TotalStep(chain.state, phi, theta)
    chain.closing_steps.append(total)
    chain.field("psi", total.values_array, plan.output_order, ("area",))
