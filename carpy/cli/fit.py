"""carpy fit"""

from __future__ import annotations

import argparse
from typing import Any

from ..inputs import checks
from .call import add_call_options, models, read_call
from .output import add_output_options, prepare_folder, write_results


def register(subparsers: Any) -> None:
    summary = "fit a model to your own table and map"
    parser = subparsers.add_parser("fit", help=summary, description=summary)
    add_call_options(parser)
    add_output_options(parser, "carpy-output")
    add = parser.add_argument
    add("--names", metavar="COLUMN", help="the table's column of area names, for the report")
    add("--title", help="the report's title")
    add(
        "--checkpoint", metavar="FOLDER", help="keep the run here, so that it can be taken up again"
    )
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    name, arguments = read_call(options)
    data, names = arguments["data"], None
    if options.names:
        names = checks.column("--names", options.names, data).set_axis(data[options.area])
    if options.threshold is not None:
        checks.numbers("--threshold", options.threshold, 1, "a level of risk")
    if options.checkpoint:
        arguments["checkpoint"] = options.checkpoint
    prepare_folder(options.out)
    fit = models()[name](**arguments)
    return write_results(fit, options, names, options.title)
