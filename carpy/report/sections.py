"""What the report says, section by section."""

from __future__ import annotations

import base64
import io
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from ..errors import InputError
from ..explore.autocorrelation import moran
from ..explore.neighbours import summarise_graph
from ..plots.candidates import plot_candidates, plot_criteria
from ..plots.layers import Atlas, has_shapes, period_names
from ..plots.maps import draw_map
from ..plots.trends import draw_trend

if TYPE_CHECKING:
    from ..results.fit import Fit

_MOST_PANELS = 12
_LISTED_ROWS = 15
_MOST_TRACES = 6
_REPLICATES = 400
_PROBABILITIES = ("exceedance", "probability", "graph_probability", "P(raises)", "p_value")
_CAPTIONS = {
    "risk": "The estimate in each area, smoothed by the model.",
    "exceedance": "Near 1, the risk is very likely above the threshold; near 0, below it.",
    "clusters": "The class of each area. fit.clusters() says how certain each is.",
}


@dataclass
class Section:
    """Each part is a kind ("text", "lines", "table" or "picture") and its content."""

    heading: str
    parts: list[tuple[str, Any]] = field(default_factory=list)

    def text(self, words: str) -> None:
        self.parts.append(("text", words))

    def table(self, table: pd.DataFrame) -> None:
        numeric = [pd.api.types.is_numeric_dtype(dtype) for dtype in table.dtypes]
        rows = list(zip(*(_shown(values) for _, values in table.items()), strict=True))
        self.parts.append(("table", {"names": list(table), "numeric": numeric, "rows": rows}))

    def picture(self, figure: Any, caption: str) -> None:
        content = io.BytesIO()
        try:
            figure.savefig(content, format="png", dpi=110, metadata={"Software": None})
        finally:
            plt.close(figure)
        encoded = base64.b64encode(content.getvalue()).decode()
        self.parts.append(("picture", {"png": encoded, "caption": caption}))


def _shown(column: pd.Series) -> list[str]:
    if not pd.api.types.is_float_dtype(column):
        return [str(value).removesuffix(" 00:00:00") for value in column]
    is_probability = column.name in _PROBABILITIES
    whole = bool((column.dropna() == column.dropna().round()).all())

    def shown(value: float) -> str:
        if np.isnan(value):
            return ""
        if is_probability:  # a finite number of draws cannot show certainty
            return "< 0.01" if value < 0.01 else "> 0.99" if value > 0.99 else f"{value:.3f}"
        if value and not 0.01 <= abs(value) < 1e12:
            return f"{value:.2g}"
        return f"{value:,.{0 if whole else 3 if abs(value) < 10 else 1}f}"

    return [shown(value) for value in column]


def convergence(fit: Fit) -> dict[str, Any]:
    if fit.converged and fit.blocks:
        plain = "The fit converged: its chains agree, and ran long enough for stable estimates."
    elif fit.converged:
        plain = "The fit converged."
    else:
        plain = "The fit did not converge. Do not publish these numbers: another run may differ."
    return {"ok": fit.converged, "plain": plain, "detail": fit.convergence_statement}


def sections(atlas: Atlas, names: list[str], counts: bool) -> list[Section]:
    with plt.ioff():
        made = [
            *_maps(atlas),
            *_highest(atlas, names, counts),
            *_structure(atlas, names),
            *_candidates(atlas),
            *_estimates(atlas.fit),
            _checks(atlas.fit, counts),
            _method(atlas.fit),
        ]
    return [section for section in made if section.parts]


def spread_periods(atlas: Atlas) -> list[Any] | None:
    """As many periods as one picture can hold, from the first to the last."""
    periods, room = atlas.cells.periods, max(_MOST_PANELS // atlas.cells.n_outcomes, 1)
    if periods is None or len(periods) <= room:
        return None
    return list(periods[np.linspace(len(periods) - 1, 0, room).round().astype(int)[::-1]])


def _maps(atlas: Atlas) -> Iterator[Section]:
    if has_shapes(atlas.fit):
        section, time = Section("Maps"), spread_periods(atlas)
        if time is not None:
            section.text(f"These show {len(time)} of the {atlas.cells.n_periods} periods.")
        for what in filter(_CAPTIONS.__contains__, atlas.available):
            cutoff = 0.5 if what == "risk" and "boundaries" in atlas.fit.tables else None
            section.picture(draw_map(atlas, what, time=time, cutoff=cutoff), _CAPTIONS[what])
        yield section
    if atlas.cells.n_periods > 1:
        section = Section("Trend")
        section.picture(draw_trend(atlas), "The band is the 95% interval of the average.")
        yield section


def _highest(atlas: Atlas, names: list[str], counts: bool) -> Iterator[Section]:
    if atlas.is_averaged or atlas.fit.graph is None:
        return
    cells, section = atlas.cells, Section("Highest estimates")
    table = atlas.risk.assign(area=np.array(names, dtype=object)[cells.area])
    if counts:
        table.insert(table.columns.get_loc("estimate"), "observed", atlas.fit.observations.response)
    table = table[cells.period == cells.n_periods - 1]
    when = "" if cells.periods is None else f" in {period_names(cells.periods)[-1]}"
    words = f"The highest estimates{when}, with 95% intervals."
    if "exceedance" in atlas.available:
        words += (
            f" Of {len(table):,} estimates, {(table['exceedance'] > 0.95).sum():,} are above "
            f"{table.attrs['threshold']:g} with a probability of more than 0.95."
        )
    section.text(f"{words} Where intervals overlap, the ranking is uncertain.")
    top = table.drop(columns="time", errors="ignore").nlargest(_LISTED_ROWS, "estimate")
    section.table(top.rename(columns={"estimate": atlas.measure.lower()}))
    yield section


def _structure(atlas: Atlas, names: list[str]) -> Iterator[Section]:
    table = atlas.fit.tables.get("boundaries")
    if table is None or not len(table):
        return
    section = Section("Boundaries")
    label = pd.Series(names, index=atlas.cells.area_ids)
    ranked = table.assign(step=table["size"].abs())
    top = ranked.sort_values(["probability", "step"], ascending=False)[:_LISTED_ROWS]
    top = top[[name for name in ("area1", "area2", "time", "probability", "size") if name in top]]
    section.text("The borders with the clearest steps between neighbours.")
    top = top.assign(area1=top["area1"].map(label), area2=top["area2"].map(label))
    section.table(top.dropna(axis=1, how="all"))
    yield section


def _candidates(atlas: Atlas) -> Iterator[Section]:
    table = atlas.fit.tables.get("candidates")
    if table is None or "method" not in table:
        return
    section = Section("Candidate clusterings")
    if "chosen" in table:  # a rule chose among separate fits, so there are no probabilities
        section.text(
            "One model was fitted for each number of clusters, k. The other results are those of "
            "the chosen one, and ignore the uncertainty of that choice."
        )
        flags = {name: np.where(table[name], "yes", "no") for name in ("converged", "chosen")}
        section.table(table[["k", "DIC", "p.d", "WAIC"]].assign(**flags))
        section.picture(plot_criteria(table), "The chosen k is ringed.")
        yield section
        return
    section.text(
        "The likeliest ways to divide the areas into k clusters. Candidates that cut the same "
        "borders give one graph, and share its probability."
    )
    panels = [table]
    if "time" in table:
        if (time := spread_periods(atlas)) is not None:
            section.text(f"These are for {len(time)} of the {atlas.cells.n_periods} periods.")
            table = table[table["time"].isin(time)]
        table = table.assign(time=period_names(pd.Index(table["time"])))
        panels = [rows for _, rows in table.groupby("time", sort=False)]
    ranks, count = ["graph_probability", "probability"], max(_LISTED_ROWS // len(panels), 2)
    top = pd.concat(rows[rows["probability"] > 0].nlargest(count, ranks) for rows in panels)
    section.table(top.filter(["time", "method", "k", "probability", "graph_probability"]))
    section.picture(plot_candidates(table), "Each candidate's probability. Grey is no candidate.")
    yield section


def _estimates(fit: Fit) -> Iterator[Section]:
    effects = fit.relative_risks()
    if len(effects):
        section, measure = Section("Covariates"), effects.attrs["measure"].lower()
        section.text(
            f"The {measure} for the stated increase (one standard deviation, or the step between "
            "two values), with all other terms held fixed, and its 95% interval. These are "
            "associations, and need not be causes."
        )
        section.table(effects.dropna(axis=1, how="all").reset_index())
        yield section
    section = Section("Parameters")
    table = fit.summary_results
    table = table[
        [name for name in ("Mean", "2.5%", "97.5%", "n.effective", "Rhat") if name in table]
    ]
    section.table(table.round({"n.effective": 0}).rename_axis("parameter").reset_index())
    if fit.blocks:
        section.table(fit.modelfit.to_frame().T)
    for note in fit.notes:
        section.text(note)
    yield section


def _checks(fit: Fit, counts: bool) -> Section:
    section = Section("Checks")
    if fit.blocks and counts:
        section.text(
            "The data beside data simulated from the fit. A p-value near 0 or 1 marks a feature "
            "that the model fails to reproduce."
        )
        section.table(fit.predictive_check(_REPLICATES).reset_index())
        section.picture(fit.plot_check(), "The black line should stay within the band.")
    try:
        pattern = moran(fit, permutations=499, seed=0)
    except InputError:  # no graph, or no single residual for each area
        pass
    else:
        section.text("Moran's I of the residuals. A small p-value means that a pattern remains.")
        table = pattern.to_frame().T if pattern.ndim == 1 else pattern.reset_index()
        section.table(table.drop(columns="expected"))
    sampled = [row.label for row in fit.rows if row.fixed is None]
    if sampled:
        ess = fit.diagnostics["n.effective"].reindex(sampled)
        slowest = set(ess.sort_values(na_position="last").index[:_MOST_TRACES])
        traces = fit.plot_trace([label for label in sampled if label in slowest])
        section.picture(traces, "The parameters that mix most slowly. The chains should overlap.")
    return section


def _method(fit: Fit) -> Section:
    section, observations = Section("Data and method"), fit.observations
    lines = [fit.name, *fit.model, f"Regression equation - {fit.formula}"]
    missing = int((~observations.observed).sum())
    lines.append(f"{observations.observed.sum():,} observed responses and {missing:,} missing")
    if fit.blocks:
        info = fit.mcmc_info
        lines.append(
            f"{info['Total samples']:,} draws; chains {info['n.chains']}, iterations "
            f"{info['n.sample']:,}, burn-in {info['burnin']:,}, thinning {info['thin']}, "
            f"seed {fit.seed}"
        )
    if fit.graph is not None:
        lines += ["", str(summarise_graph(fit.graph))]
    section.parts.append(("lines", "\n".join(lines)))
    return section
