"""S.glm"""

from __future__ import annotations

from typing import Any, Unpack

from ..inputs import checks
from ..inputs.observations import as_table
from ..results.fit import Fit
from .arguments import Common, model_function
from .assembly import Assembly
from .fitting import fit_model
from .inflation import Inflation
from .multinomial import fit_multinomial_glm
from .problem import STANDARD_FAMILIES, observe, pose
from .rows import unmapped_cells

_FAMILIES = (*STANDARD_FAMILIES, "zip", "multinomial")


@model_function
def glm(
    formula: str,
    *,
    formula_omega: str | None = None,
    prior_mean_delta: Any = None,
    prior_var_delta: Any = None,
    **common: Unpack[Common],
) -> Fit:
    """A generalised linear model with no random effects, and so no map.

    The linear predictor is x'beta + offset. Every row is an observation; `area` only labels it.
    With family="multinomial" the response is ``cbind(...)``, and its first column is the baseline.

    Parameters
    ----------
    formula_omega : str, optional
        For family="zip": a one-sided formula, such as "~ 1" or "~ x", for the logit of the
        probability of a structural zero.
    prior_mean_delta, prior_var_delta : sequence, optional
        Independent normal priors on its standardised coefficients; by default N(0, 100000).
    """
    inflation = Inflation(formula_omega, prior_mean_delta, prior_var_delta)
    if checks.choice("family", common["family"], _FAMILIES) == "multinomial":
        inflation.refuse_for("multinomial")
        return fit_multinomial_glm(formula, common)
    data = as_table(common["data"])
    cells = unmapped_cells(data, common.get("area"))
    likelihood = observe(formula, common, data, cells, STANDARD_FAMILIES, inflation=inflation)

    def assemble(chain: Assembly) -> None:
        chain.accept |= chain.family_steps

    return fit_model("S.glm", "None", pose(likelihood, None, common), assemble, ())
