"""S.glm with the multinomial family"""

from __future__ import annotations

from ..inputs.observations import as_table
from ..results.multivariate import MultivariateFit
from .arguments import Common
from .fitting import fit_model
from .outcomes import prepare_outcomes
from .rows import unmapped_cells


def fit_multinomial_glm(formula: str, common: Common) -> MultivariateFit:
    """Logistic regressions of each category against the first, with no random effect."""
    data = as_table(common["data"])
    cells = unmapped_cells(data, common.get("area"))
    problem = prepare_outcomes(formula, common, data, cells, None, ["multinomial"])
    return MultivariateFit.of(fit_model("S.glm", "None", problem, lambda chain: None, ()))
