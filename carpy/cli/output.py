"""What `carpy fit` and `carpy demo` print and write."""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from ..archive.atomic import replacing
from ..errors import InputError
from ..results.fit import Fit


def add_output_options(parser: argparse.ArgumentParser, folder: str) -> None:
    parser.add_argument("--out", type=Path, default=Path(folder), help=f"default: {folder}")
    parser.add_argument(
        "--threshold", type=float, help="the risk whose exceedance is reported (Poisson default: 1)"
    )
    parser.add_argument(
        "--hide-counts", action="store_true", help="leave the observed counts out of the report"
    )


def prepare_folder(folder: Path) -> None:
    """Fail before the fit, not after it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"Cannot write to the folder {str(folder)!r}: {error.strerror}. Choose another --out."
        ) from None


def write_results(
    fit: Fit, options: argparse.Namespace, names: Any = None, title: str | None = None
) -> int:
    """Returns the exit status. The fit is saved first, so that no later failure can lose it."""
    import matplotlib

    matplotlib.use("Agg")
    from ..plots.layers import Atlas, has_shapes
    from ..plots.maps import draw_map
    from ..report.sections import spread_periods

    folder, threshold = options.out, options.threshold
    written = [folder / "fit.nc"]
    fit.save(written[0])
    print(fit, flush=True)
    atlas = Atlas(fit, threshold)
    tables: dict[str, pd.DataFrame] = {
        "risk": atlas.risk,
        "summary": fit.summary_results.rename_axis("parameter").reset_index(),
        **{name: fit.tables[name] for name in ("clusters", "boundaries") if name in fit.tables},
    }
    if (candidates := fit.tables.get("candidates")) is not None:
        numbered = candidates.rename_axis("candidate").reset_index()  # graphs have no names
        tables["candidates"] = candidates if "method" in candidates else numbered
    for name, table in tables.items():
        written.append(folder / f"{name}.csv")
        write_csv(table, written[-1])
    if has_shapes(fit):
        written.append(folder / "map.png")
        cutoff = 0.5 if "boundaries" in fit.tables else None
        figure = draw_map(atlas, "risk", time=spread_periods(atlas), cutoff=cutoff)
        figure.savefig(written[-1], dpi=150)
    written.append(folder / "report.html")
    fit.report(
        written[-1], title=title, names=names, threshold=threshold, counts=not options.hide_counts
    )
    print("\nWrote " + ", ".join(map(str, written)))
    return 130 if fit.interrupted else 0


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Excel recognises UTF-8 only by its byte-order mark, so a file with accents gets one."""
    texts = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    table = table.assign(**{name: table[name].map(_inert) for name in texts})
    content = table.rename(columns=_inert).to_csv(index=False, lineterminator="\r\n")
    with replacing(path) as draft:
        draft.write_bytes(content.encode("ascii" if content.isascii() else "utf-8-sig"))


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; an apostrophe keeps it text."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value
