"""The fit of ST.CARclustrends."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .fit import Fit
from .patches import label_patches

if TYPE_CHECKING:
    from ..models.trend_shapes import TrendShapes

_NOTABLY_EMPTY = 0.001  # of the draws; even so few draws from a vague prior shift a mean


@dataclass(eq=False, repr=False)
class TrendFit(Fit):
    """`localised_structure` holds each area's most probable trend, and every trend's probability.

    `tables["trends"]` holds each trend's curve, from the draws in which some area follows it.
    """

    @classmethod
    def of(cls, plain: Fit, shapes: TrendShapes) -> TrendFit:
        fit = cls(**{item.name: getattr(plain, item.name) for item in fields(plain) if item.init})
        assert fit.graph is not None
        ids, names = fit.graph.ids.rename("area"), np.array(shapes.names, dtype=object)
        membership = fit.blocks["w"].values
        membership = membership.reshape(*membership.shape[:2], len(ids), len(names))
        probabilities = membership.mean(axis=(0, 1), dtype=float)
        modal = probabilities.argmax(axis=1)
        fit.localised_structure = {
            "trends": pd.Series(names[modal], index=ids, name="trend"),
            "trend_probs": pd.DataFrame(probabilities, index=ids, columns=shapes.names),
        }
        fit.tables["clusters"] = pd.DataFrame(
            {
                "area": ids,
                "cluster": names[modal],
                "probability": probabilities.max(axis=1),
                "patch": label_patches(fit.graph, modal),
            }
        )
        occupied = membership.any(axis=2).reshape(-1, len(names))
        fit.tables["trends"] = _curves(fit, shapes, occupied)
        sizes = zip(names, np.bincount(modal, minlength=len(names)), strict=True)
        fit.notes.append("Areas by most probable trend: " + ", ".join(f"{a} {n}" for a, n in sizes))
        fit.notes += [
            f"No area follows {name} in {empty:.1%} of the draws, in which its gamma comes from "
            "the prior. tables['trends'] leaves those draws out."
            for name, empty in zip(names[1:], 1 - occupied.mean(axis=0)[1:], strict=True)
            if empty >= _NOTABLY_EMPTY
        ]
        return fit

    @property
    def dimension_labels(self) -> dict[str, pd.Index]:
        return {"trend": self.localised_structure["trend_probs"].columns}


def _curves(fit: Fit, shapes: TrendShapes, occupied: np.ndarray) -> pd.DataFrame:
    gamma, tables = fit.blocks["gamma"].stacked(), []
    for c, name in enumerate(shapes.names):
        draws = gamma[occupied[:, c], shapes.rows(c)] @ shapes.basis[shapes.rows(c)]
        table = pd.DataFrame({"trend": name, "time": fit.observations.cells.periods})
        table[["estimate", "lower", "upper"]] = np.nan
        if len(draws):
            table["estimate"] = draws.mean(axis=0)
            table["lower"], table["upper"] = np.quantile(draws, [0.025, 0.975], axis=0)
        tables.append(table.assign(occupied=occupied[:, c].mean()))
    return pd.concat(tables, ignore_index=True)
