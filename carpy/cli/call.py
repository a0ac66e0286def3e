"""The command-line options that describe one call of a model."""

from __future__ import annotations

import argparse
import ast
import inspect
from collections.abc import Callable
from typing import Any

import carpy

from ..errors import InputError
from ..graph.graph import Graph
from ..inputs import checks
from ..inputs.tables import read_table

_RUN_OPTIONS = ("burnin", "n_sample", "thin", "n_chains", "n_cores", "seed")


def models() -> dict[str, Callable[..., Any]]:
    """Every model, under a name such as "S.CARleroux"."""
    groups = [name for name in ("S", "ST", "MVS", "MVST") if hasattr(carpy, name)]
    return {
        f"{group}.{name}": getattr(getattr(carpy, group), name)
        for group in groups
        for name in getattr(carpy, group).__all__
    }


def add_call_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("table", help="the data: one row for each area, or for each area and period")
    add("map", help="the areas' polygons, or a list of neighbours")
    add("--formula", required=True, help='for example "observed ~ offset(log(expected)) + x"')
    add("--area", required=True, metavar="COLUMN", help="the table's column of area IDs")
    add("--time", metavar="COLUMN", help="the table's column of periods")
    add("--map-id", metavar="COLUMN", help="the map's column of IDs (default: as --area)")
    add("--layer", help="the layer to read, if the map file has several")
    add("--family", default="poisson", help="the likelihood (default: poisson)")
    add("--trials", metavar="COLUMN", help="the number at risk, for the binomial family")
    add("--model", help="default: ST.CARar with --time, otherwise S.CARleroux")
    add(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="any other argument of the model, such as AR=2 or prior_tau2=1,0.01",
    )
    for name in _RUN_OPTIONS:
        add(f"--{name.replace('_', '-')}", type=int, help=f"the model's {name}")
    add("--quiet", action="store_true", help="show no progress bar")


def read_call(options: argparse.Namespace) -> tuple[str, dict[str, Any]]:
    """The model's name and its keyword arguments, with the files read."""
    default = "ST.CARar" if options.time else "S.CARleroux"
    name = checks.choice("--model", options.model or default, models())
    arguments = {
        "formula": options.formula,
        "family": options.family,
        "data": read_table(options.table),
        "area": options.area,
        "verbose": not options.quiet,
    }
    if "W" in inspect.signature(models()[name]).parameters:
        arguments["W"] = Graph.from_file(
            options.map, id=options.map_id or options.area, layer=options.layer
        )
    for key in ("time", "trials", *_RUN_OPTIONS):
        if getattr(options, key) is not None:
            arguments[key] = getattr(options, key)
    return name, arguments | dict(map(_setting, options.set))


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set takes NAME=VALUE, such as AR=2; got {text!r}.")
    try:
        return name.strip(), ast.literal_eval({"TRUE": "True", "FALSE": "False"}.get(value, value))
    except (ValueError, SyntaxError):
        return name.strip(), value
