"""W_estimate beside R's W.estimate on Glasgow, and alone on Spain.

python -m benchmarks.w_estimate [number of Glasgow zones]
"""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from carpy import Graph
from carpy.graph.estimate import W_estimate, graph_objective
from tests.support.shared import SHARED

from .harness import machine, print_row

R_CALL = """
setwd(commandArgs(TRUE)[1])
W <- unname(as.matrix(read.table("W.txt")))
x <- scan("x.txt", quiet = TRUE)
estimate <- CARBayesST::W.estimate
seconds <- system.time(kept <- estimate(W, x))
write.table(kept, "kept.txt", row.names = FALSE, col.names = FALSE)
write(seconds[["user.self"]] + seconds[["sys.self"]], "seconds.txt")
"""


def in_r(graph: Graph, surface: np.ndarray) -> tuple[Graph, float]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        np.savetxt(folder / "W.txt", graph.to_dense(), "%d")
        np.savetxt(folder / "x.txt", surface)
        (folder / "call.R").write_text(R_CALL)
        subprocess.run(
            ["Rscript", folder / "call.R", folder], check=True, stdout=subprocess.DEVNULL
        )
        kept = Graph(np.loadtxt(folder / "kept.txt"), graph.ids)
        return kept, float(np.loadtxt(folder / "seconds.txt"))


def timed(call: Callable[[], Graph], repeats: int) -> tuple[Graph, float]:
    began = time.process_time()
    results = [call() for _ in range(repeats)]
    return results[0], (time.process_time() - began) / repeats


def main() -> None:
    if not SHARED.exists():
        sys.exit("The reference data are absent: set CARPY_SHARED_DIR to their folder.")
    table = pd.read_csv(SHARED / "reference" / "w_estimate_input.csv")
    table = table.head(int(sys.argv[1])) if len(sys.argv) > 1 else table
    glasgow = Graph.from_edges(pd.read_csv(SHARED / "data" / "glasgow" / "edges.csv"))
    glasgow, surface = glasgow.subgraph(table["area"]), table["spdata"].to_numpy()
    theirs, r_seconds = in_r(glasgow, surface)

    print(machine(), end="\n\n")
    print_row(["Map", "Call", "CPU ms", "Times faster", "Objective", "R's edges"], header=True)
    objective = f"{graph_objective(theirs, surface):.2f}"
    print_row(["Glasgow", "R", f"{1000 * r_seconds:.0f}", 1, objective, "yes"])
    calls = {"default": partial(W_estimate), "refine=True": partial(W_estimate, refine=True)}
    for name, call in calls.items():
        ours, seconds = timed(partial(call, glasgow, surface), 20)
        speed = [f"{1000 * seconds:.1f}", f"{r_seconds / seconds:.0f}"]
        same = "yes" if ours.edges.equals(theirs.edges) else "no"
        print_row(["Glasgow", name, *speed, f"{graph_objective(ours, surface):.2f}", same])

    folder = SHARED / "data" / "spain"
    towns = pd.read_csv(folder / "municipalities.csv", dtype={"ID": str})
    spain = Graph.from_edges(pd.read_csv(folder / "edges.csv", dtype=str), towns["ID"])
    surface = np.log(np.maximum(towns["observed"], 0.5) / towns["expected"]).to_numpy()
    for name, call in calls.items():
        ours, seconds = timed(partial(call, spain, surface), 1)
        objective = f"{graph_objective(ours, surface):.2f}"
        print_row(["Spain", name, f"{1000 * seconds:.0f}", "", objective, ""])


if __name__ == "__main__":
    main()
