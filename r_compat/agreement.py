"""The tests of agreement between two digests. docs/validation.md states the tolerances."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .differences import CRITERIA, FITTED, KnownDifference
from .digest import Digest

STANDARD_ERRORS = 3.5
MEAN_ALLOWANCE = 0.05  # posterior SDs
SPREAD_ALLOWANCE = 0.15
FITTED_ALLOWANCE = 0.1  # posterior SDs, in root mean square
# Below these a run cannot estimate its own Monte Carlo error, so no comparison means much.
FEWEST_EFFECTIVE_DRAWS = 100
LARGEST_RHAT = 1.05

_VARIANCES = ("tau2", "nu2", "sigma2", "Sigma")
# The relative standard errors, times sqrt(ESS), of a normal's SD and of a skewed 95% interval.
_SD_ERROR, _INTERVAL_ERROR = 0.71, 1.5


def _excuse(
    differences: Sequence[KnownDifference], label: str, block: str | None = None, gap: float = 0.0
) -> str:
    """The first known difference that could explain a gap of this many posterior SDs."""
    return next((item.name for item in differences if item.explains(label, block, gap)), "")


def _floats(values: object) -> np.ndarray:
    return np.asarray(values, dtype=float)


def _has_mixed(block: dict[str, np.ndarray]) -> np.ndarray:
    return (block["ess"] >= FEWEST_EFFECTIVE_DRAWS) & (block.get("rhat", 1.0) <= LARGEST_RHAT)


def compare_parameters(
    ours: Digest, theirs: Digest, differences: Sequence[KnownDifference]
) -> pd.DataFrame:
    """One row for each parameter. One that only one program has fails the comparison."""
    tables = []
    for name in dict.fromkeys([*ours.samples, *theirs.samples]):
        blocks = [digest.samples.get(name, {}) for digest in (ours, theirs)]
        first = blocks[0] or blocks[1]
        labels = first.get("labels") or [f"{name}[{j + 1}]" for j in range(len(first["mean"]))]
        a, b = (_aligned(block, labels) for block in blocks)
        with np.errstate(divide="ignore", invalid="ignore"):
            gap = a["mean"] - b["mean"]
            error = np.sqrt(a["sd"] ** 2 / a["ess"] + b["sd"] ** 2 / b["ess"])
            noise = np.sqrt(1 / a["ess"] + 1 / b["ess"])
            if name.startswith(_VARIANCES):
                spread = (a["q975"] - a["q025"]) / (b["q975"] - b["q025"])
                noise *= _INTERVAL_ERROR
            else:
                spread = a["sd"] / b["sd"]
                noise *= _SD_ERROR
            same_mean = np.abs(gap) <= MEAN_ALLOWANCE * b["sd"] + STANDARD_ERRORS * error
            same_spread = (np.abs(spread - 1) <= SPREAD_ALLOWANCE) | (
                np.abs(np.log(spread)) <= STANDARD_ERRORS * noise
            )
            table = {
                "carpy": a["mean"],
                "R": b["mean"],
                "SD": b["sd"],
                "difference_sd": gap / b["sd"],
                "difference_mcse": gap / error,
                "spread_ratio": spread,
                "ess_carpy": a["ess"],
                "ess_R": b["ess"],
                "mixed_carpy": _has_mixed(a) | np.isnan(a["mean"]),
                "mixed_R": _has_mixed(b) | np.isnan(b["mean"]),
                "agrees": same_mean & same_spread,
                "known_difference": [
                    _excuse(differences, label, name, size)
                    for label, size in zip(labels, gap / b["sd"], strict=True)
                ],
            }
        tables.append(pd.DataFrame(table, index=labels))
    return pd.concat(tables)


def _aligned(block: dict[str, object], labels: list[str]) -> dict[str, np.ndarray]:
    """Columns pair off by position, or by label if their numbers differ; NaN where absent."""
    keys = ["mean", "sd", "q025", "q975", "ess", *(["rhat"] if "rhat" in block else [])]
    table = pd.DataFrame({key: _floats(block.get(key, [])) for key in keys})
    if len(table) != len(labels):
        table = table.set_axis(block.get("labels", table.index)).reindex(labels)
    return {key: table[key].to_numpy() for key in keys}


def compare_fitted(ours: Digest, theirs: Digest) -> pd.DataFrame:
    """One row for each fitted value, in R's order."""
    table = pd.DataFrame(
        {
            "carpy": _floats(ours.fitted_mean),
            "R": _floats(theirs.fitted_mean),
            "SD": _floats(theirs.fitted_sd),
        }
    )
    return table.assign(difference_sd=(table["carpy"] - table["R"]) / table["SD"])


def compare_overall(
    ours: Digest, theirs: Digest, fitted: pd.DataFrame, differences: Sequence[KnownDifference]
) -> pd.DataFrame:
    """The fitted values as a whole, and the fit criteria. LMPL is too noisy to test."""
    size = float(np.sqrt((fitted["difference_sd"] ** 2).mean()))
    # Cells can err together, as they do without random effects, hence the whole multiple.
    noise = np.sqrt(1 / ours.fitted_ess + 1 / theirs.fitted_ess)
    excuse = _excuse(differences, FITTED, gap=size)
    rows = {FITTED: [np.nan, np.nan, size, max(FITTED_ALLOWANCE, STANDARD_ERRORS * noise), excuse]}

    error = ours.deviance_sd * np.sqrt(1 / ours.deviance_ess + 1 / theirs.deviance_ess)
    tolerance = 2 + 0.01 * abs(ours.modelfit["p.d"]) + STANDARD_ERRORS * error
    for name in (*CRITERIA, "LMPL"):
        a, b = _floats([ours.modelfit[name], theirs.modelfit[name]])
        limit = tolerance if name in CRITERIA else np.inf
        rows[name] = [a, b, a - b, limit, _excuse(differences, name)]
    columns = ["carpy", "R", "difference", "tolerance", "known_difference"]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
    untested = np.isinf(table["tolerance"])
    table.insert(4, "agrees", (table["difference"].abs() <= table["tolerance"]) | untested)
    return table
