"""carpy demo"""

from __future__ import annotations

import argparse
from typing import Any

from .. import ST, datasets
from .output import add_output_options, prepare_folder, write_results


def register(subparsers: Any) -> None:
    summary = "map homicide risk around St Louis, 1979-93, from installed data"
    parser = subparsers.add_parser("demo", help=summary, description=summary)
    add_output_options(parser, "carpy-demo")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    prepare_folder(options.out)
    example = datasets.st_louis()
    print(f"Homicides in 78 counties around St Louis.\nData: {example.source}.\n", flush=True)
    fit = ST.CARar(
        "homicides ~ offset(log(expected)) + deprivation",
        family="poisson",
        data=example.data,
        W=example.graph,
        area=example.area,
        time=example.time,
        seed=1,
    )
    names = example.data.set_index("fips")["county"]
    title = "Homicide around St Louis, 1979-93"
    return write_results(fit, options, names, title)
