"""The models that are sums of Leroux effects, stated plainly and apart from carpy's samplers."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from carpy.models import anova, bym, glm, leroux, linear, multilevel, sepspatial

FUNCTIONS = {
    "glm": glm.glm,
    "leroux": leroux.CARleroux,
    "bym": bym.CARbym,
    "multilevel": multilevel.CARmultilevel,
    "linear": linear.CARlinear,
    "anova": anova.CARanova,
    "sepspatial": sepspatial.CARsepspatial,
}
TEMPORAL = ("linear", "anova", "sepspatial")


@dataclass(frozen=True)
class Term:
    """A Leroux field on W that sums to zero, and adds `loadings @ field` to the predictor."""

    block: str  # where it appears in `samples`; the terms of "psi" are added up
    W: np.ndarray
    loadings: np.ndarray
    variance: str  # its summary row
    rho: str | float  # its summary row, or a fixed value


def layout(model, n_areas, n_periods):
    """The area and the period of each row."""
    if model == "multilevel":  # uneven, out of order, and none in the last area
        area = np.r_[np.arange(n_areas - 1)[::-1], 0, 1, 0, 0]
        return area, 0 * area
    period, area = np.divmod(np.arange(n_areas * (n_periods if model in TEMPORAL else 1)), n_areas)
    return area, period


def trend(period):
    n_periods = period.max() + 1
    return (period + 1 - (n_periods + 1) / 2) / n_periods


def terms(model, family, W, area, period, options):
    n_periods, n_rows = period.max() + 1, len(area)
    by_area, by_period = np.eye(len(W))[area], np.eye(n_periods)[period]
    chain = linalg.toeplitz(np.arange(n_periods) == 1).astype(float)
    unlinked = np.zeros((n_rows, n_rows))

    def rho(label):
        return options.get(label.replace(".", "_"), label)

    in_time = Term("delta", chain, by_period, "tau2.T", rho("rho.T"))
    match model:
        case "glm":
            return []
        case "leroux" | "multilevel":
            return [Term("phi", W, by_area, "tau2", rho("rho"))]
        case "bym":
            return [Term("psi", W, by_area, "tau2", 1), Term("psi", unlinked, by_area, "sigma2", 0)]
        case "linear":
            return [
                Term("phi", W, by_area, "tau2.int", rho("rho.int")),
                Term("delta", W, by_area * trend(period)[:, None], "tau2.slo", rho("rho.slo")),
            ]
        case "anova":
            main = [Term("phi", W, by_area, "tau2.S", rho("rho.S")), in_time]
            interacts = options.get("interaction", True) and family != "gaussian"
            return main + [Term("gamma", unlinked, np.eye(n_rows), "tau2.I", 0)] * interacts
        case "sepspatial":
            return [
                Term("phi", W, by_area * by_period[:, [t]], f"tau2.{t + 1}", rho("rho.S"))
                for t in range(n_periods)
            ] + [in_time]


def blocks_of(model_terms, fields):
    """The terms' fields, put together as in `samples`."""
    parts = {}
    for term, field in zip(model_terms, fields, strict=True):
        parts.setdefault(term.block, []).append(field)
    return {
        block: sum(fields) if block == "psi" else np.concatenate(fields, axis=-1)
        for block, fields in parts.items()
    }
