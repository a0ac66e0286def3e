"""The shapes and numbers behind the interactive map."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from ..plots.layers import Atlas, Layer, period_names
from ..plots.outlines import Outlines
from ..plots.style import NO_DATA

_SHADES = 101  # odd, so that the middle of a diverging scale has its own


def explorer_data(atlas: Atlas, names: list[str], counts: bool) -> dict[str, Any]:
    """Numbers are nested as [period][outcome][area], with null where there is none."""
    outlines, cells = atlas.outlines, atlas.cells
    columns = {"Observed": atlas.fit.observations.response} if counts else {}
    layers = [what for what in atlas.available if counts or what != "residuals"]
    if not atlas.is_averaged:
        columns |= {"lower": atlas.risk["lower"], "upper": atlas.risk["upper"]}
    borders = []
    if "boundaries" in atlas.fit.tables:
        lines, pens = atlas.boundaries(0.5)
        for kind, (colour, width) in pens.items():
            own = lines[lines["kind"] == kind]
            paths = [
                "".join(
                    _path(strokes, outlines) for strokes in own["strokes"][atlas.in_period(own, t)]
                )
                for t in range(cells.n_periods if "time" in own else 1)
            ]
            borders.append({"label": kind, "colour": colour, "width": 1.4 * width, "paths": paths})
    return {
        "size": np.ceil(outlines.extent / outlines.step).tolist(),
        "paths": [_path(rings, outlines) for rings in outlines.rings],
        "names": names,
        "periods": period_names(cells.periods),
        "outcomes": [""] if cells.outcomes is None else [str(name) for name in cells.outcomes],
        "layers": [_layer(atlas.layer(what)) for what in layers],
        "averaged": atlas.is_averaged,
        "borders": borders,
        "noData": NO_DATA,
        **{
            name.lower(): _numbers(atlas.arrange(values), 12 if name == "Observed" else 4)
            for name, values in columns.items()
        },
    }


def _path(lines: list[np.ndarray], outlines: Outlines) -> str:
    """SVG path data in whole steps, with y running down."""
    corner = outlines.bounds[[0, 3]]
    pieces = []
    for line in lines:
        points = np.round((line - corner) / outlines.step * [1, -1]).astype(int)
        moves = " ".join(map(str, np.diff(points, axis=0).ravel().tolist()))
        pieces.append(f"M{points[0, 0]} {points[0, 1]}l{moves}")
    return "".join(pieces)


def _numbers(values: np.ndarray, digits: int) -> list[Any]:
    def rounded(value: float) -> float | None:
        return float(f"{value:.{digits}g}") if abs(value) < np.inf else None

    return [[list(map(rounded, row)) for row in period] for period in values.tolist()]


def _layer(layer: Layer) -> dict[str, Any]:
    count = _SHADES if layer.classes is None else len(layer.classes)
    position = np.ma.filled(layer.norm(np.ma.masked_invalid(layer.values.ravel())), np.nan)
    shade = np.where(np.isnan(position), -1, np.clip(position * count, 0, count - 1)).astype(int)
    palette = layer.scale.get_cmap()((np.arange(count) + 0.5) / count)
    return {
        "title": layer.title,
        "values": _numbers(layer.values, 4),
        "shades": shade.reshape(layer.values.shape).tolist(),
        "palette": [to_hex(colour) for colour in palette],
        "classes": layer.classes and [str(name) for name in layer.classes],
        "ticks": [[f"{tick:g}", float(layer.norm(tick))] for tick in layer.ticks],
    }
