"""The command-line options that describe one call of a model."""

from __future__ import annotations

import argparse
import ast
import inspect
import re
from collections.abc import Callable
from typing import Any

import pandas as pd

import carpy

from ..errors import InputError
from ..graph.graph import Graph
from ..inputs import checks
from ..inputs.tables import read_table

_RUN_OPTIONS = ("burnin", "n_sample", "thin", "n_chains", "n_cores", "seed")
_COLUMN_NAME = re.compile(r"`([^`]+)`|([^\W\d][\w.]*+)(?!\s*\()")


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
    add("--snap", type=float, default=0.0, help="join polygons this close, in the map's units")
    add("--rook", action="store_true", help="areas that meet only at a corner are not neighbours")
    add("--connect-islands", action="store_true", help="join each isolated area to its nearest")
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

    add = parser.add_argument_group("reading the table (rarely needed)").add_argument
    add("--sheet", help="the workbook's sheet")
    add("--header", type=int, metavar="LINE", help="the line of the column names")
    add("--encoding", help="such as cp1250")
    add("--separator", help="the character between fields")
    add("--decimal", choices=(".", ","), metavar="MARK", help="a point or a comma")
    add("--text", action="append", default=[], metavar="COLUMN", help="a column of labels")
    add(
        "--replace",
        action="append",
        default=[],
        metavar="MARKER=NUMBER",
        help="a number for withheld values, such as '<5=2'; by default they are missing",
    )


def read_call(options: argparse.Namespace) -> tuple[str, dict[str, Any]]:
    """The model's name and its keyword arguments, with the files read."""
    default = "ST.CARar" if options.time else "S.CARleroux"
    name = checks.choice("--model", options.model or default, models())
    settings = dict(map(_setting, options.set))
    arguments = {
        "formula": options.formula,
        "family": options.family,
        "data": _read_data(options, settings),
        "area": options.area,
        "verbose": not options.quiet,
    }
    accepted = inspect.signature(models()[name]).parameters
    if "area" not in accepted:
        del arguments["area"]
    if "W" in accepted:
        graph = Graph.from_file(
            options.map,
            id=options.map_id or options.area,
            layer=options.layer,
            rook=options.rook,
            snap=options.snap,
        )
        arguments["W"] = graph.connect_islands() if options.connect_islands else graph
    for key in ("time", "trials", *_RUN_OPTIONS):
        if getattr(options, key) is not None:
            arguments[key] = getattr(options, key)
    return name, arguments | settings


def _read_data(options: argparse.Namespace, settings: dict[str, Any]) -> pd.DataFrame:
    """Columns take the spelling that the command gives them."""
    mentions = [options.formula]
    for value in settings.values():
        mentions += value if isinstance(value, list | tuple) else [value]
    words = " ".join(mention for mention in mentions if isinstance(mention, str))
    used = [quoted or bare for quoted, bare in _COLUMN_NAME.findall(words)]
    replace = {}
    for item in options.replace:
        marker, _, number = item.rpartition("=")
        try:
            replace[marker] = float(number if marker else "")
        except ValueError:
            raise InputError(
                f"--replace takes MARKER=NUMBER, as in '<5=2'; got {item!r}."
            ) from None
    return read_table(
        options.table,
        sheet=options.sheet,
        header=options.header,
        encoding=options.encoding,
        separator="\t" if options.separator == r"\t" else options.separator,
        decimal=options.decimal,
        text=[options.area, *options.text],
        expect=[name for name in (*used, options.time, options.trials) if name],
        replace=replace,
    )


def _setting(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set takes NAME=VALUE, such as AR=2; got {text!r}.")
    try:
        return name.strip(), ast.literal_eval({"TRUE": "True", "FALSE": "False"}.get(value, value))
    except (ValueError, SyntaxError):
        return name.strip(), value
