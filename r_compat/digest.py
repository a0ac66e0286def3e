"""The few numbers by which two fits are compared. They are small enough to store."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np

from carpy.results.criteria import unit_log_likelihood
from carpy.results.fit import Fit
from carpy.sampling.diagnostics import diagnose

_SCREENED_CELLS = 40


@dataclass
class Digest:
    """`samples` gives each block of parameters its columns' mean, sd, q025, q975, ess and rhat.

    The fitted values are in R's order. `fitted_ess` is a harmonic mean over evenly spaced cells,
    which is what the root mean square of their Monte Carlo errors depends on.
    """

    samples: dict[str, dict[str, Any]]
    fitted_mean: Any
    fitted_sd: Any
    modelfit: dict[str, float]
    draws: int
    cpu_seconds: float = np.nan
    fitted_ess: float = np.nan
    deviance_sd: float = np.nan
    deviance_ess: float = np.nan
    lowest_ess: float = np.nan  # of the parameters and the slowest fitted values
    run: dict[str, int] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, fit: Fit, cpu_seconds: float | None = None, also: Collection[str] = ()) -> Digest:
        """`also` names blocks to describe although they have no summary rows."""
        n_chains = fit.mcmc_info["n.chains"]
        fitted = fit.samples["fitted"]
        known = np.flatnonzero(~np.isnan(fitted[0]))
        screened = known[np.unique(np.linspace(0, len(known) - 1, _SCREENED_CELLS).astype(int))]
        deviance = -2 * unit_log_likelihood(fit).sum(axis=1)
        extra = np.column_stack([fitted[:, screened], deviance])
        ess = _bulk_ess(extra.reshape(n_chains, -1, extra.shape[1]))
        return cls(
            samples={
                name: _describe(
                    block.values,
                    block.labels or [f"{name}[{j + 1}]" for j in range(block.values.shape[2])],
                )
                for name, block in fit.blocks.items()
                if block.labels or (name in also and block.values.size)
            },
            fitted_mean=fitted.mean(axis=0),
            fitted_sd=fitted.std(axis=0),
            modelfit=dict(fit.modelfit),
            draws=len(fitted),
            cpu_seconds=getattr(fit, "cpu_seconds", np.nan) if cpu_seconds is None else cpu_seconds,
            fitted_ess=1 / np.mean(1 / ess[:-1]),
            deviance_sd=deviance.std(),
            deviance_ess=ess[-1],
            lowest_ess=fit.diagnostics["n.effective"].min(),
            run={name: int(value) for name, value in fit.mcmc_info.items()},
            versions=getattr(fit, "versions", {}),
        )

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Digest:
        """Where mixing beyond the parameters' was not stored, the draws count as independent.

        That can only make a comparison stricter. A Gaussian deviance mixes like nu2.
        """
        digest = cls(**{f.name: stored[f.name] for f in fields(cls) if f.name in stored})
        if "fitted_ess" not in stored:
            digest.fitted_ess = digest.draws
            digest.deviance_ess = min(digest.samples.get("nu2", {"ess": [digest.draws]})["ess"])
            digest.lowest_ess = min(min(block["ess"]) for block in digest.samples.values())
        return digest

    def to_json(self) -> dict[str, Any]:
        return rounded(asdict(self))


def rounded(value: Any) -> Any:
    """Plain numbers of seven significant digits, with None for NaN."""
    if isinstance(value, dict):
        return {key: rounded(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [rounded(item) for item in value]
    if isinstance(value, float | np.floating):
        return float(f"{value:.7g}") if np.isfinite(value) else None
    return value


def _bulk_ess(values: np.ndarray) -> np.ndarray:
    return diagnose(values, [str(j) for j in range(values.shape[2])])["n.effective"].to_numpy()


def _describe(values: np.ndarray, labels: list[str]) -> dict[str, Any]:
    table = diagnose(values, labels)
    lower, upper = np.quantile(values, [0.025, 0.975], axis=(0, 1))
    return {
        "labels": labels,
        "mean": values.mean(axis=(0, 1)),
        "sd": values.std(axis=(0, 1)),
        "q025": lower,
        "q975": upper,
        "ess": table["n.effective"].to_numpy(),
        "rhat": table["Rhat"].to_numpy(),
    }
