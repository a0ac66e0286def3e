"""What a map shows, and in which colours. Printed and interactive maps share these."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize

from ..errors import InputError, first_few
from .outlines import Outlines
from .style import DISTINCT, NO_DATA

if TYPE_CHECKING:
    from ..results.fit import Fit

_BANDS = {"90-95": ("#777777", "90th to 95th percentile"), "95-100": ("#000000", "top 5%")}
_MOST_LISTED_CLASSES = 12


@dataclass(frozen=True)
class Layer:
    title: str
    values: np.ndarray  # (periods, outcomes, areas)
    norm: Normalize
    colours: Any
    classes: list[str] | None = None  # if the values number classes, their descriptions

    @cached_property
    def scale(self) -> ScalarMappable:
        return ScalarMappable(
            self.norm, colormaps.get_cmap(self.colours).with_extremes(bad=NO_DATA)
        )

    @property
    def legend(self) -> list[str] | None:
        """None if a colour bar serves better."""
        return self.classes if len(self.classes or ()) <= _MOST_LISTED_CLASSES else None

    def rgba(self, values: Any) -> np.ndarray:
        return np.asarray(self.scale.to_rgba(np.ma.masked_invalid(values)))

    @property
    def ticks(self) -> list[float]:
        from matplotlib.ticker import MaxNLocator

        low, high = float(self.norm.vmin or 0), float(self.norm.vmax or 0)
        if isinstance(self.norm, LogNorm):
            above = (
                np.geomspace(1, high, 4)[1:3] if high > 2.5 else np.array([high**0.4, high**0.8])
            )
            rounded = {float(f"{tick:.{1 if tick > 1.9 else 2}g}") for tick in above}
            return sorted({1.0, *rounded, *(float(f"{1 / tick:.2g}") for tick in rounded)})
        locator = MaxNLocator(5, integer=self.classes is not None)
        return [float(tick) for tick in locator.tick_values(low, high) if low <= tick <= high]


class Atlas:
    """The layers of one fit."""

    def __init__(self, fit: Fit, threshold: float | None, outcome: Any = None) -> None:
        """The risk's colour scale covers every period, and the chosen outcomes."""
        self.fit, self.cells = fit, fit.observations.cells
        self.risk = fit.risk(threshold)
        self.outcomes = chosen("outcome", self.cells.outcomes, outcome)
        self.measure = fit.likelihood.risk_name
        self.shape = (self.cells.n_periods, self.cells.n_outcomes, len(self.cells.area_ids))
        self._place = np.ravel_multi_index(
            (self.cells.period, self.cells.outcome, self.cells.area), self.shape
        )
        self.is_averaged = bool(np.bincount(self._place).max() > 1)  # over an area's individuals

    @cached_property
    def outlines(self) -> Outlines:
        if not has_shapes(self.fit):
            raise InputError(
                "A map needs the areas' shapes. Fit with W=Graph.from_geodataframe(...), or join "
                "fit.risk() to your own map."
            )
        return Outlines(self.fit.graph.geometry)  # type: ignore[union-attr]

    def arrange(self, values: Any) -> np.ndarray:
        """From cell order to (periods, outcomes, areas)."""
        means = pd.Series(np.asarray(values, dtype=float)).groupby(self._place).mean()
        return means.reindex(range(np.prod(self.shape))).to_numpy().reshape(self.shape)

    @property
    def available(self) -> list[str]:
        known = "exceedance" in self.risk and self.risk["exceedance"].notna().any()
        optional = {
            "exceedance": known and not self.is_averaged,
            "clusters": "clusters" in self.fit.tables,
        }
        return ["risk", *(name for name, present in optional.items() if present), "residuals"]

    def layer(self, what: str, time: Any = None) -> Layer:
        """It holds every period; a legend of classes describes those in `time`."""
        return self._clusters(time) if what == "clusters" else getattr(self, f"_{what}")()

    def _risk(self) -> Layer:
        """Blue to red about a relative risk of 1; halving and doubling look equally strong."""
        values, neutral = self.arrange(self.risk["estimate"]), self.fit.likelihood.neutral_risk
        title = f"{self.measure}, averaged in each area" if self.is_averaged else self.measure
        # A cell with no data can have a wild mean, which must not bleach the rest of the map.
        seen = self.arrange(self.risk["estimate"].where(self.fit.observations.observed))
        low, high = (float(end(seen[:, self.outcomes])) for end in (np.nanmin, np.nanmax))
        # Risks far from 1 throughout are rates: the offset was a population, not an expected count.
        if neutral is None or low <= 0 or not low / 4 < neutral < high * 4:
            margin = 0.0 if high > low else 0.1 * abs(high) or 1.0
            title = title if neutral is None else "Rate"
            return Layer(title, values, Normalize(low - margin, high + margin), "viridis")
        reach = max(high / neutral, neutral / low, 1.2)
        return Layer(title, values, LogNorm(neutral / reach, neutral * reach), "RdBu_r")

    def _exceedance(self) -> Layer:
        if self.is_averaged:
            raise InputError("This fit has exceedance probabilities for individuals, not areas.")
        if "exceedance" not in self.risk:
            raise InputError(f"Give threshold= to map exceedance for the {self.fit.family} family.")
        title = f"P({self.measure.lower()} > {self.risk.attrs['threshold']:g})"
        return Layer(title, self.arrange(self.risk["exceedance"]), Normalize(0, 1), "YlOrBr")

    def _residuals(self) -> Layer:
        values = self.arrange(self.fit.cell_residuals)
        reach = max(float(np.abs(values[np.isfinite(values)]).max(initial=0)), 2.0)
        return Layer("Pearson residual", values, Normalize(-reach, reach), "BrBG_r")

    def _clusters(self, time: Any) -> Layer:
        table = self.fit.clusters()
        codes, labels = pd.factorize(table["cluster"], sort=True)
        values = np.full(self.shape, np.nan)
        areas = self.cells.area_ids.get_indexer(table["area"])
        for period in range(self.shape[0]):
            rows = self.in_period(table, period) & (codes >= 0)
            values[period][:, areas[rows]] = codes[rows]
        count = len(labels)
        norm = Normalize(-0.5, count - 0.5)
        if not pd.api.types.is_numeric_dtype(labels) and count <= len(DISTINCT):
            return Layer("Class", values, norm, ListedColormap(DISTINCT[:count]), list(labels))
        risk = self.arrange(self.risk["estimate"])
        panels = product(chosen("time", self.cells.periods, time), self.outcomes)
        means = pd.DataFrame([pd.Series(risk[at]).groupby(values[at]).mean() for at in panels])
        means = means.reindex(columns=range(count))
        names = [f"{label} ({_span(means[i])})" for i, label in enumerate(labels)]
        colours = ListedColormap(colormaps["viridis"](np.linspace(0.15, 1, count)))
        title = f"Class (average {self.measure.lower()})"
        return Layer(
            title if count <= _MOST_LISTED_CLASSES else "Class", values, norm, colours, names
        )

    def in_period(self, table: pd.DataFrame, period: int) -> np.ndarray:
        """A table with no `time` holds for every period."""
        if "time" not in table or self.cells.periods is None:
            return np.ones(len(table), dtype=bool)
        return self.cells.periods.get_indexer(table["time"]) == period

    def boundaries(self, cutoff: float) -> tuple[pd.DataFrame, dict[str, tuple[str, float]]]:
        """The boundaries to draw, each with its `kind` and `strokes`; and each kind's pen."""
        outlines, table = self.outlines, self.fit.boundaries()
        if "band" in table:
            pens = {f"Step: {name}": (colour, 1.6) for colour, name in _BANDS.values()}
            kind = table["band"].map(dict(zip(_BANDS, pens, strict=True)))
        else:
            pens = {f"P(boundary) > {cutoff:g}": ("#000000", 0.8)}
            kind = pd.Series(next(iter(pens)), table.index).where(table["probability"] > cutoff)
            if cutoff < 0.95:
                pens["P(boundary) > 0.95"] = ("#000000", 1.7)
                kind = kind.mask(table["probability"] > 0.95, "P(boundary) > 0.95")
        shown = pd.DataFrame(table).assign(kind=kind).dropna(subset="kind")
        strokes = pd.Series(outlines.strokes(shown["geometry"]), shown.index, dtype=object)
        return shown.assign(strokes=strokes), pens


def _span(values: pd.Series) -> str:
    if values.isna().all():
        return "none shown"
    low, high = f"{values.min():.3g}", f"{values.max():.3g}"
    return low if low == high else f"{low} to {high}"


def has_shapes(fit: Fit) -> bool:
    return fit.graph is not None and fit.graph.geometry is not None


def chosen(name: str, labels: pd.Index | None, wanted: Any) -> list[int]:
    """The positions of the periods or outcomes that the argument `name` asks for."""
    plural = "periods" if name == "time" else "outcomes"
    if labels is None:
        if wanted is not None:
            raise InputError(f"This fit has no {plural}. Leave {name}= out.")
        return [0]
    if wanted is None:
        return list(range(len(labels)))
    items = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]
    names = [str(label) for label in labels]
    if not items or any(item not in labels and str(item) not in names for item in items):
        raise InputError(f"{name}={wanted!r} is not among the {plural}: {first_few(labels, 12)}.")
    return [names.index(str(x)) if str(x) in names else labels.get_loc(x) for x in items]


def period_names(periods: pd.Index | None) -> list[str]:
    return [""] if periods is None else [str(p).removesuffix(" 00:00:00") for p in periods]
