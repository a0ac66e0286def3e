"""What `carpy fit` and `carpy demo` print and write."""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import InputError
from ..results.fit import Fit


def add_output_options(parser: argparse.ArgumentParser, folder: str) -> None:
    parser.add_argument("--out", type=Path, default=Path(folder), help=f"default: {folder}")
    parser.add_argument(
        "--threshold", type=float, help="the risk whose exceedance is reported (Poisson default: 1)"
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


def write_results(fit: Fit, folder: Path, threshold: float | None) -> int:
    """Returns the exit status."""
    import matplotlib

    matplotlib.use("Agg")
    print(fit)
    written = [folder / "risk.csv", folder / "summary.csv"]
    write_csv(fit.risk(threshold), written[0])
    write_csv(fit.summary_results.rename_axis("parameter").reset_index(), written[1])
    if fit.graph is not None and fit.graph.geometry is not None:
        written.append(folder / "map.png")
        fit.plot_map().savefig(written[-1], dpi=150)
    print("\nWrote " + ", ".join(map(str, written)))
    return 130 if fit.interrupted else 0


def write_csv(table: pd.DataFrame, path: Path) -> None:
    table.map(_inert).to_csv(path, index=False, encoding="utf-8")


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; an apostrophe keeps it text."""
    is_formula = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if is_formula else value
