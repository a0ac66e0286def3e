"""The outcome of comparing carpy with R."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from carpy.errors import first_few

from .agreement import (
    FEWEST_EFFECTIVE_DRAWS,
    LARGEST_RHAT,
    compare_fitted,
    compare_overall,
    compare_parameters,
)
from .differences import FITTED, KnownDifference
from .digest import Digest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

AGREES = "agrees"
DISAGREES = "disagrees"
NOT_CONVERGED = "R has not converged"
KNOWN_DIFFERENCE = "known difference"


@dataclass(eq=False, repr=False)
class Report:
    """carpy's results against R's. Differences are carpy's minus R's, and SDs are R's.

    Attributes
    ----------
    verdict : str
        "agrees", "disagrees", "R has not converged", or "known difference: " and its name.
    reason : str
    parameters : DataFrame
        Both means, and their difference in posterior SDs and in Monte Carlo standard errors.
    fitted : DataFrame
        The same for each fitted value, in R's order.
    overall : DataFrame
        The root mean square difference of the fitted values in SDs, and the fit criteria.
    speed : DataFrame
        CPU seconds, the lowest effective sample size, and their ratio, for each program.
    carpy_fit, r_fit
        The two fits.
    """

    function: str
    parameters: pd.DataFrame
    fitted: pd.DataFrame
    overall: pd.DataFrame
    speed: pd.DataFrame
    differences: Sequence[KnownDifference] = ()  # those that the call is open to
    versions: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    carpy_fit: Any = None
    r_fit: Any = None

    @classmethod
    def of(
        cls, function: str, ours: Digest, theirs: Digest, differences: Sequence[KnownDifference]
    ) -> Report:
        fitted = compare_fitted(ours, theirs)
        speed = pd.DataFrame(
            [[digest.cpu_seconds, digest.lowest_ess] for digest in (ours, theirs)],
            index=["carpy", "R"],
            columns=["cpu_seconds", "lowest_ess"],
            dtype=float,
        )
        return cls(
            function,
            compare_parameters(ours, theirs, differences),
            fitted,
            compare_overall(ours, theirs, fitted, differences),
            speed.assign(ess_per_second=speed["lowest_ess"] / speed["cpu_seconds"]),
            differences,
            theirs.versions,
        )

    @cached_property
    def failures(self) -> pd.Series:
        """Each quantity that differs, with the name of its known difference or ""."""
        tables = [table for table in (self.parameters, self.overall) if len(table)]
        return pd.concat(table.loc[~table["agrees"], "known_difference"] for table in tables)

    @cached_property
    def _judgement(self) -> tuple[str, str]:
        """A known difference excuses only what it affects, and never stands in for agreement."""
        parameters, failures = self.parameters, self.failures
        unexplained = failures.index[failures == ""]
        standard = f"{FEWEST_EFFECTIVE_DRAWS} effective draws and R-hat <= {LARGEST_RHAT}"
        # Where R samples another distribution altogether, a longer run would change nothing.
        only_known = len(failures) > 0 and len(unexplained) == 0
        unbounded = [item.name for item in self.differences if np.isinf(item.limit)]
        for program, verdict in (("R", NOT_CONVERGED), ("carpy", DISAGREES)):
            stuck = parameters[~parameters[f"mixed_{program}"]] if len(parameters) else parameters
            if len(stuck) and not (only_known and stuck["known_difference"].isin(unbounded).all()):
                return verdict, (
                    f"A comparison needs {standard}, which {program}'s run misses for "
                    f"{first_few(stuck.index)}. Run it for longer."
                )
        if len(unexplained):
            reason = f"These differ by more than chance allows: {first_few(unexplained)}."
            if self.differences:
                names = ", ".join(item.name for item in self.differences)
                reason += f" That is beyond the known differences for this call ({names})."
            return DISAGREES, reason
        if len(failures):
            named = [item for item in self.differences if item.name in set(failures)]
            reasons = "; ".join(item.reason for item in named)
            return (
                f"{KNOWN_DIFFERENCE}: {', '.join(item.name for item in named)}",
                f"These differ: {first_few(failures.index)}. The known cause: {reasons}.",
            )
        return AGREES, "Every quantity is within its tolerance."

    @property
    def verdict(self) -> str:
        return self._judgement[0]

    @property
    def reason(self) -> str:
        return self._judgement[1]

    def plot(self) -> Figure:
        """The differences of the parameters, and of the fitted values, in posterior SDs."""
        from .plot import plot_report

        return plot_report(self)

    def __str__(self) -> str:
        programs = ", ".join(f"{name} {version}" for name, version in self.versions.items())
        parts = [f"{self.function}: carpy against {programs or 'R'}"]
        if len(self.parameters):
            parts.append(_show(self.parameters, _PARAMETER_COLUMNS))
        overall = self.overall.rename({FITTED: f"{FITTED} (RMS, in SDs)"})
        parts.append(_show(overall, _OVERALL_COLUMNS))
        parts.append(_show(self.speed, _SPEED_COLUMNS))
        parts.append("\n".join([*self.notes, f"Verdict: {self.verdict}. {self.reason}"]))
        return "\n\n".join(parts)

    def __repr__(self) -> str:
        return f"<Report: {self.function}, {self.verdict}>"


_PARAMETER_COLUMNS = {
    "carpy": ("carpy", ".4g"),
    "R": ("R", ".4g"),
    "difference_sd": ("diff/SD", ".3f"),
    "difference_mcse": ("diff/MCSE", ".1f"),
    "spread_ratio": ("spread", ".2f"),
    "ess_carpy": ("ESS carpy", ".0f"),
    "ess_R": ("ESS R", ".0f"),
}
_OVERALL_COLUMNS = {
    "carpy": ("carpy", ".6g"),
    "R": ("R", ".6g"),
    "difference": ("difference", ".3g"),
    "tolerance": ("tolerance", ".3g"),
}
_SPEED_COLUMNS = {
    "cpu_seconds": ("CPU seconds", ".2f"),
    "lowest_ess": ("lowest ESS", ".0f"),
    "ess_per_second": ("ESS per second", ".1f"),
}


def _show(table: pd.DataFrame, columns: dict[str, tuple[str, str]]) -> str:
    shown = {
        heading: [format(value, style) if np.isfinite(value) else "" for value in table[name]]
        for name, (heading, style) in columns.items()
        if name in table
    }
    if "agrees" in table:
        remarks = table["known_difference"].replace("", "DIFFERS")
        shown[""] = list(remarks.where(~table["agrees"], ""))
    lines = pd.DataFrame(shown, index=table.index).to_string().splitlines()
    return "\n".join(line.rstrip() for line in lines)
