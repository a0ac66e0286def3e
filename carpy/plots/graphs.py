"""A graph drawn on its map."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import shapely
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ..explore.neighbours import summarise_graph
from ..graph.graph import Graph
from .outlines import Outlines
from .style import DISTINCT, OUTLINE, literal

_ISLAND = "#D55E00"
_COMPONENT_COLOURS = DISTINCT[:5]
_NAMED_ISLANDS = 15


def plot_graph(graph: Graph, coords: Any = None) -> Figure:
    """A line joins each pair of neighbours. Components differ in colour; islands are ringed.

    A graph with no shapes needs `coords`, an x and a y for each area.
    """
    outlines = Outlines(graph.geometry) if coords is None and graph.geometry is not None else None
    if outlines is None:
        points = graph.coordinates(coords)
    else:
        points = shapely.get_coordinates(shapely.point_on_surface(outlines.shapes))
    parts = summarise_graph(graph).components
    joined = parts["size"][parts["size"] > 1]
    named = dict(zip(joined.index, _COMPONENT_COLOURS, strict=False))
    isolated = graph.degrees.to_numpy() == 0
    colours = to_rgba_array(
        np.where(isolated, _ISLAND, [named.get(part, OUTLINE) for part in graph.components])
    )

    extent = np.ptp(points, axis=0) if outlines is None else outlines.extent
    aspect = float(np.clip(extent[1] / max(extent[0], 1e-300), 0.4, 1.4))
    figure, axis = plt.subplots(figsize=(7.5, 7 * aspect + 1), layout="constrained")
    if outlines is not None:
        outlines.draw(axis, colours * [1, 1, 1, 0.15])
    i, j, _ = graph.edge_positions
    weight = min(1.0, 20 / np.sqrt(len(graph)))
    links = np.stack([points[i], points[j]], axis=1)
    axis.add_collection(LineCollection(list(links), colors=colours[i], linewidths=0.8 * weight))
    axis.scatter(points[:, 0], points[:, 1], s=10 * weight**2, c=colours, linewidths=0)
    keys: list[Any] = [Patch(color=named[k], label=f"{joined[k]:,} connected areas") for k in named]
    if len(joined) > len(named):
        keys.append(Patch(color=OUTLINE, label=f"{len(joined) - len(named):,} smaller groups"))
    if isolated.any():
        label = f"{isolated.sum():,} with no neighbours"
        ring: dict[str, Any] = {"s": 120, "facecolors": "none", "edgecolors": _ISLAND}
        keys.append(axis.scatter(*points[isolated].T, label=label, clip_on=False, **ring))
    for area, point in zip(graph.isolates[:_NAMED_ISLANDS], points[isolated], strict=False):
        axis.annotate(literal(area), point, (8, 4), textcoords="offset points", fontsize="small")
    axis.set_aspect("equal")
    axis.set_axis_off()
    figure.legend(handles=keys, loc="outside lower center", ncols=3, frameon=False)
    return figure
