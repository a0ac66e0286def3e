"""Putting a page together and writing it."""

from __future__ import annotations

import html
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
import pandas as pd

from .._version import __version__
from ..archive.atomic import replacing
from ..errors import InputError
from ..inputs import checks
from ..inputs.identifiers import locate
from ..plots.layers import Atlas, has_shapes
from .explorer import explorer_data
from .sections import convergence, sections

if TYPE_CHECKING:
    from ..results.fit import Fit


@dataclass(frozen=True, repr=False)
class Page:
    """A whole HTML document. A notebook shows it in a frame."""

    html: str
    path: Path | None

    def _repr_html_(self) -> str:
        size = 'style="width: 100%; height: 820px; border: 0"'
        return f'<iframe sandbox="allow-scripts" {size} srcdoc="{html.escape(self.html)}"></iframe>'

    def __repr__(self) -> str:
        return f"<Page: {self.path or 'not written to a file'}>"


def write_page(
    fit: Fit,
    path: Any,
    title: str | None,
    names: Any,
    threshold: float | None,
    counts: bool,
    *,
    full: bool,
) -> Page:
    """The report, or if not `full` its interactive map alone."""
    atlas = Atlas(fit, threshold)
    labels = _area_names(atlas.cells.area_ids, names)
    counts = checks.flag("counts", counts)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("carpy", "report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    text = environment.get_template("page.html").render(
        title=title or f"{atlas.layer('risk').title} estimated by {fit.name}",
        fit=fit,
        convergence=convergence(fit),
        explorer=explorer_data(atlas, labels, counts) if has_shapes(fit) or not full else None,
        sections=sections(atlas, labels, counts) if full else [],
        version=__version__,
    )
    if path is not None:
        with replacing(path) as draft:
            draft.write_text(text, encoding="utf-8", errors="replace")
    return Page(text, None if path is None else Path(path))


def _area_names(ids: pd.Index, names: Any) -> list[str]:
    """'Name (ID)' for each area that has a name, and otherwise its ID."""
    labels = [str(area) for area in ids]
    if names is None:
        return labels
    if not isinstance(names, Mapping | pd.Series):
        raise InputError("names must map area IDs to names: a dict, or a Series indexed by ID.")
    given = pd.Series(names).dropna()
    positions = locate(given.index, ids)
    if len(given) and (positions < 0).all():
        raise InputError(f"None of the keys of names is an area's ID. IDs look like {labels[0]}.")
    for position, name in zip(positions, given, strict=True):
        if position >= 0:
            labels[position] = f"{name} ({ids[position]})"
    return labels
