"""The optional folder of real data and R's results, and the calls that it describes."""

import json
import os
from functools import cache
from pathlib import Path

import pandas as pd
import pytest

import carpy

SHARED = Path(os.environ.get("CARPY_SHARED_DIR", Path(__file__).parents[3] / "shared"))

needs_shared = pytest.mark.skipif(
    not (SHARED / "reference" / "cases.json").exists(),
    reason="the reference data are absent: set CARPY_SHARED_DIR to their folder",
)


@cache
def cases():
    listed = json.loads((SHARED / "reference" / "cases.json").read_text())
    return {case["id"]: case for case in listed}


def reference(case_id):
    return json.loads((SHARED / "reference" / f"{case_id}.json").read_text())


def case_arguments(case_id):
    """The keyword arguments of a case, with its rows in the order in which R saw them."""
    case = cases()[case_id]
    keys = [key for key in (case["time"], case["area"]) if key]
    data = pd.read_csv(SHARED / "data" / case["table"]).sort_values(keys, kind="stable")
    arguments = {"formula": case["formula"], "family": case["family"], "area": case["area"]}
    arguments["data"] = data.reset_index(drop=True)
    if case["edges"]:
        whole_map = carpy.Graph.from_edges(pd.read_csv(SHARED / "data" / case["edges"]))
        arguments["W"] = whole_map.subgraph(sorted(set(data[case["area"]])))
    if case["time"]:
        arguments["time"] = case["time"]
    for name, value in {**case["args"], **case["columns"]}.items():
        if name != "ind.area":
            arguments[name.replace(".", "_")] = value
    return arguments


def case_function(case_id):
    module, name = cases()[case_id]["function"].split(".")
    return getattr(getattr(carpy, module), name)


def fit_case(case_id, function=None, **overrides):
    arguments = {**case_arguments(case_id), "verbose": False, **overrides}
    return (function or case_function(case_id))(**arguments)
