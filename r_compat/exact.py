"""S.RAB and W.estimate, which draw no random numbers, so that results compare directly."""

from __future__ import annotations

import inspect
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from carpy.errors import InputError
from carpy.graph.estimate import per_area
from carpy.graph.graph import Graph, as_graph

from .call import Call
from .differences import known_differences
from .invoke import call_r, versions
from .layout import dense_weights
from .report import Report
from .result import RidgeResult, read_ridge_result

DECAYS = ("exponential", "inverse", "linear")
RIDGE_TOLERANCE = 0.01  # of the fitted values' SD; glmnet stops short of the exact solution
GRID_STEP = 0.1  # in log(lambda), on R's default grid
AT_R_PENALTY = "fitted values at R's penalty"


def run_exact(call: Call) -> tuple[RidgeResult | Graph, dict[str, Any]]:
    """R's result, and the numbers by which it is compared."""
    call.require_r_arguments()
    run = _run_ridge if call.function.name == "S.RAB" else _run_graph_search
    result, numbers, seconds = run(call)
    return result, numbers | {"cpu_seconds": seconds, "versions": versions(call.function)}


def _run_ridge(call: Call) -> tuple[RidgeResult, dict[str, Any], float]:
    layout = call.layout
    value, seconds = call_r(call, call.r_arguments())
    result = read_ridge_result(value)
    numbers = {
        "model.string": result.model_string,
        "lambda.hat": result.lambda_hat,
        "I": result.I,
        "fitted_mean": result.fitted_values.to_numpy(),
    }

    def by_row(table: Any) -> Any:
        return table.iloc[layout.r_row].set_axis(layout.data.index)

    labels = [*call.template.coef().index, *result.X.columns[-len(layout) :]]
    in_rows = replace(
        result,
        formula=call.arguments["formula"],
        beta_hat=result.beta_hat.set_axis(labels),
        fitted_values=by_row(result.fitted_values),
        residuals=by_row(result.residuals),
        X=by_row(result.X).set_axis(labels, axis=1),
    )
    return in_rows, numbers, seconds


def _run_graph_search(call: Call) -> tuple[Graph, dict[str, Any], float]:
    known = call.function.arguments
    given = {name: value for name, value in call.arguments.items() if name in known}
    try:
        inspect.signature(call.function.in_carpy).bind(**given)
    except TypeError as error:
        raise InputError(f"W.estimate: {error}. Give W= and spdata= by name.") from None
    graph = as_graph(given["W"])
    given |= {"W": dense_weights(graph), "spdata": per_area("spdata", given["spdata"], graph.ids)}
    value, seconds = call_r(call, given)
    matrix = value.floats()
    kept = matrix[graph.edge_positions[:2]].astype(int).tolist()
    return Graph(matrix, graph.ids, graph.geometry), {"kept": kept}, seconds


def compare_exact(call: Call, theirs: Mapping[str, Any]) -> Report:
    """Run `call` in carpy, and compare it with the numbers from `run_exact`."""
    start = time.process_time()
    ours = call.in_carpy()
    seconds = [time.process_time() - start, theirs.get("cpu_seconds", np.nan)]
    compare = _compare_ridge if call.function.name == "S.RAB" else _compare_edges
    values, rows = compare(call, ours, theirs)
    columns = ["carpy", "R", "difference", "tolerance", "known_difference"]
    overall = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
    overall.insert(4, "agrees", overall["difference"].abs() <= overall["tolerance"])
    return Report(
        call.function.name,
        parameters=pd.DataFrame(),
        fitted=values,
        overall=overall,
        speed=pd.DataFrame({"cpu_seconds": seconds}, index=["carpy", "R"]),
        differences=known_differences(call, ours),
        versions=theirs.get("versions", {}),
        carpy_fit=ours,
    )


def _compare_ridge(call: Call, ours: Any, theirs: Mapping[str, Any]) -> tuple[pd.DataFrame, Any]:
    """The choice of decay and penalty, and then the fit at R's choice."""
    decay = next(name for name in DECAYS if name in theirs["model.string"][1])
    r_lambda, layout = theirs["lambda.hat"], call.layout
    penalty = r_lambda * ours.penalty / ours.lambda_hat
    refit = call.changed({"decay": decay, "penalty": penalty}).in_carpy()
    values = ours.observations.cells.table().assign(
        carpy=layout.arrange(refit.fitted_values.to_numpy()),
        R=np.asarray(theirs["fitted_mean"], dtype=float),
    )
    values.attrs["title"] = "Fitted values at R's penalty"
    size = np.sqrt(((values["carpy"] - values["R"]) ** 2).mean()) / values["R"].std()
    went_further = ours.lambda_hat < r_lambda
    excuse = next((item.name for item in known_differences(call, ours) if went_further), "")
    choices = [DECAYS.index(name) + 1 for name in (ours.decay, decay)]
    logs = np.log([ours.lambda_hat, r_lambda])
    return values, {
        "decay": [*choices, choices[0] - choices[1], 0, excuse],
        "log(lambda.hat)": [*logs, logs[0] - logs[1], GRID_STEP, excuse],
        AT_R_PENALTY: [np.nan, np.nan, size, RIDGE_TOLERANCE, ""],
    }


def _compare_edges(call: Call, ours: Graph, theirs: Mapping[str, Any]) -> tuple[pd.DataFrame, Any]:
    graph = as_graph(call.arguments["W"])
    kept = ours.to_sparse()[graph.edge_positions[:2]]
    values = graph.edges[["area1", "area2"]].assign(carpy=kept, R=theirs["kept"])
    values.attrs["title"] = "Edges kept"
    differing = (values["carpy"] != values["R"]).sum()
    excuse = next((item.name for item in known_differences(call, ours)), "")
    return values, {"edges": [values["carpy"].sum(), values["R"].sum(), differing, 0, excuse]}
