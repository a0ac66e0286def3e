"""carpy fit"""

from __future__ import annotations

import argparse
from typing import Any

from .call import add_call_options, models, read_call
from .output import add_output_options, prepare_folder, write_results


def register(subparsers: Any) -> None:
    summary = "fit a model to your own table and map"
    parser = subparsers.add_parser("fit", help=summary, description=summary)
    add_call_options(parser)
    add_output_options(parser, "carpy-output")
    parser.set_defaults(run=run)


def run(options: argparse.Namespace) -> int:
    name, arguments = read_call(options)
    prepare_folder(options.out)
    return write_results(models()[name](**arguments), options.out, options.threshold)
