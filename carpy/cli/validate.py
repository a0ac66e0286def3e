"""carpy validate"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import Any

from .call import add_call_options, read_call
from .output import prepare_folder, write_csv

_SUMMARY = "fit a model with carpy and with R's CARBayes or CARBayesST, and compare the results"
_EPILOG = (
    "--burnin, --n-sample, --thin and --n-chains set the length of R's run; carpy runs until it "
    "converges. Exit status: 0 agrees or known difference, 1 disagrees, 2 bad input or R cannot "
    "run, 3 R has not converged."
)


def register(subparsers: Any) -> None:
    parser = subparsers.add_parser("validate", help=_SUMMARY, description=_SUMMARY, epilog=_EPILOG)
    add_call_options(parser)
    parser.add_argument(
        "--r-fit",
        type=Path,
        metavar="FILE",
        help="a fit saved by R's saveRDS, instead of a new run",
    )
    folder = Path("carpy-validation")
    parser.add_argument("--out", type=Path, default=folder, help=f"default: {folder}")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    import matplotlib

    # The one place where carpy reaches for the bridge, and only when this command runs.
    import r_compat
    from r_compat.report import DISAGREES, NOT_CONVERGED

    matplotlib.use("Agg")
    name, arguments = read_call(options)
    prepare_folder(options.out)
    try:
        saved = r_compat.read_r(options.r_fit) if options.r_fit else None
        report = r_compat.cross_validate(name, r_fit=saved, **arguments)
    except (r_compat.RError, r_compat.RUnavailable) as error:
        print(f"carpy: error: {error}", file=sys.stderr)
        return 2
    print(report)
    folder = options.out
    written = [folder / n for n in ("report.txt", "parameters.csv", "fitted.csv", "comparison.png")]
    written[0].write_text(f"{report}\n", encoding="utf-8")
    write_csv(report.parameters.rename_axis("parameter").reset_index(), written[1])
    write_csv(report.fitted, written[2])
    report.plot().savefig(written[3], dpi=150)
    print("\nWrote " + ", ".join(map(str, written)))
    return {DISAGREES: 1, NOT_CONVERGED: 3}.get(report.verdict, 0)
