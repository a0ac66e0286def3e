"""A graph in words."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from ..errors import first_few
from ..graph.graph import Graph

_LISTED_COMPONENTS = 10


@dataclass(frozen=True, repr=False)
class GraphSummary:
    """`components` has a row for each connected part, the largest first: `size` and `areas`."""

    n_areas: int
    n_edges: int
    degrees: pd.Series
    components: pd.DataFrame
    islands: list[object]

    def __repr__(self) -> str:
        parts, degrees = self.components, self.degrees
        lines = [
            f"{self.n_areas:,} areas and {self.n_edges:,} pairs of neighbours",
            f"Neighbours per area: fewest {degrees.min()}, mean {degrees.mean():.1f}, "
            f"most {degrees.max()} ({degrees.idxmax()})",
            "The map is connected" if len(parts) == 1 else f"{len(parts):,} components",
        ]
        joined = parts[parts["size"] > 1] if len(parts) > 1 else parts[:0]
        for size, areas in joined[:_LISTED_COMPONENTS].itertuples(index=False):
            lines.append(f"  {size:,} areas: {first_few(areas, 4)}")
        if len(joined) > _LISTED_COMPONENTS:
            lines.append(f"  and {len(joined) - _LISTED_COMPONENTS:,} smaller groups")
        if self.islands:
            lines.append(f"Islands (no neighbours): {first_few(self.islands, 10)}")
        return "\n".join(lines)


def summarise_graph(graph: Graph) -> GraphSummary:
    """The graph's size, its numbers of neighbours, its components and its islands."""
    members = pd.Series(graph.ids).groupby(graph.components.to_numpy()).agg(list)
    components = pd.DataFrame({"size": members.map(len), "areas": members})
    components = components.sort_values("size", ascending=False, kind="stable")
    return GraphSummary(
        graph.n_areas,
        graph.n_edges,
        graph.degrees,
        components.rename_axis("component"),
        list(graph.isolates),
    )
