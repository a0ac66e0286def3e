"""Timing carpy and R on the same call, with one estimator of effective sample size."""

from __future__ import annotations

import gc
import json
import platform
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

import carpy
from carpy._ext.simd import active

# The thinning is odd, because over-relaxed draws an even number apart are positively correlated.
CARPY_RUN = {"burnin": 1000, "n_sample": 31_000, "thin": 3}
_COLUMN_ARGUMENTS = ("trials", "V", "Z")


@dataclass(frozen=True)
class Measurement:
    """The CPU time of a whole call, and its (draws, width) samples from one chain."""

    seconds: float
    samples: dict[str, np.ndarray]

    def lowest_ess(self, blocks: Iterable[str]) -> float:
        draws = np.concatenate([self.samples[b] for b in blocks if b in self.samples], axis=1)
        return float(array_stats.ess(draws.T[draws.std(axis=0) > 0, None, :]).min())


def summary_blocks(fit: carpy.Fit) -> list[str]:
    """The blocks over which speed is defined: the summary's parameters and the fitted values."""
    return [*dict.fromkeys(row.block for row in fit.rows if row.fixed is None), "fitted"]


def time_carpy(
    function: Callable[..., carpy.Fit], **arguments: Any
) -> tuple[Measurement, carpy.Fit]:
    """The time includes the summary and the fit criteria, which R computes within its call."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", carpy.ConvergenceWarning)
        gc.collect()  # of what earlier work has left
        began = time.process_time()
        fit = function(**{"seed": 1} | arguments, verbose=False)
        str(fit)
        seconds = time.process_time() - began
    return Measurement(seconds, {b: fit.samples[b] for b in summary_blocks(fit)}), fit


def load_libraries(function: Callable[..., carpy.Fit], **arguments: Any) -> carpy.Fit:
    """A tiny fit, after which nothing is left to import. R's libraries are not timed either."""
    return time_carpy(function, **arguments | {"burnin": 2, "n_sample": 20, "thin": 1})[1]


def time_r(name: str, **arguments: Any) -> Measurement:
    """Run R's function on carpy's arguments. The rows must already be in R's order."""
    if shutil.which("Rscript") is None:
        sys.exit("This benchmark needs R, with CARBayes, CARBayesST and jsonlite installed.")
    data, graph = arguments.pop("data"), arguments.pop("W", None)
    area, _ = arguments.pop("area", None), arguments.pop("time", None)
    columns = {key: arguments.pop(key) for key in _COLUMN_ARGUMENTS if key in arguments}
    if name == "S.CARmultilevel":
        data = data.assign(area_number=graph.ids.get_indexer(data[area]) + 1)
        columns["ind.area"] = "area_number"
    call = {
        "package": "CARBayesST" if name.startswith(("ST.", "MVST.")) else "CARBayes",
        "name": name,
        "arguments": {k.replace("_", "."): v for k, v in (arguments | {"verbose": False}).items()},
        "columns": columns,
        "n_areas": 0 if graph is None else len(graph),
    }
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "call.json").write_text(json.dumps(call))
        data.to_csv(folder / "data.csv", index=False)
        if graph is not None:
            i, j, weight = graph.edge_positions
            edges = pd.DataFrame({"i": i + 1, "j": j + 1, "weight": weight})
            edges.to_csv(folder / "edges.csv", index=False)
        script = Path(__file__).with_name("run_model.R")
        run = subprocess.run(["Rscript", script, folder], capture_output=True, text=True)
        if run.returncode:
            sys.exit(f"R failed on {name}:\n{run.stderr}")
        result = json.loads((folder / "result.json").read_text())
        samples = {
            block: np.fromfile(folder / f"{block}.bin").reshape(width, -1).T
            for block, width in dict(result["widths"]).items()
        }
    return Measurement(result["seconds"], samples)


def peak_megabytes(code: str) -> float:
    """The peak resident memory of a fresh interpreter that runs `code`, on Linux."""
    report = "\nprint([line for line in open('/proc/self/status') if 'VmHWM' in line][0])"
    output = subprocess.check_output([sys.executable, "-c", code + report], text=True)
    return int(output.split()[-2]) * 1024 / 1e6


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = models[0] if models else platform.processor()
    return f"{processor}, {active()} kernels, Python {platform.python_version()}"


def print_row(cells: Sequence[Any], *, header: bool = False) -> None:
    """One line of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    if header:
        print("|" + "---|" * len(cells))
