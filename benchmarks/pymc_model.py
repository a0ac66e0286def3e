"""carpy's Poisson Leroux and AR(1) densities in PyMC, sampled by nutpie. It does not import carpy.

against_pymc runs it as: python pymc_model.py inputs.npz outputs.npz
For each seed on its input, it samples, writes the outputs and answers with a line.
"""

from __future__ import annotations

import gc
import sys
import time
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import ZeroSumTransform


def model(given: Any) -> pm.Model:
    """The joint density, with its usual constants, on the fields that sum to zero.

    The counts are large, so the centred field mixes better than a standardised one would.
    """
    n_periods, n_areas = given["y"].shape
    with pm.Model() as built:
        beta = pm.Normal("beta", 0, np.sqrt(100_000), shape=given["design"].shape[1])
        tau2 = pm.InverseGamma("tau2", alpha=1, beta=0.01)
        rho = pm.Uniform("rho_S")
        flat = pm.Flat("phi", shape=n_periods * n_areas, transform=ZeroSumTransform([-1]))
        innovations = phi = flat.reshape((n_periods, n_areas))
        if n_periods > 1:
            innovations = pt.concatenate([phi[:1], phi[1:] - pm.Uniform("rho_T") * phi[:-1]])
        innovations = innovations.ravel()
        starts = n_areas * np.arange(n_periods)[:, None]
        first, second = (np.ravel(starts + ends) for ends in given["edges"])
        steps = innovations[first] - innovations[second]
        form = rho * pt.sum(steps**2) + (1 - rho) * pt.sum(innovations**2)
        log_determinant = pt.sum(pt.log(rho * given["eigenvalues"] + 1 - rho))
        pm.Potential(
            "field", (n_periods * (log_determinant - n_areas * pt.log(tau2)) - form / tau2) / 2
        )
        eta = given["offset"] + pt.dot(given["design"], beta) + flat
        pm.Poisson("y", pt.exp(eta), observed=given["y"].ravel())
    return built


def main(inputs: str, outputs: str) -> None:
    given = dict(np.load(inputs))
    began = time.process_time()
    compiled = nutpie.compile_pymc_model(model(given))
    run = {"chains": 1, "progress_bar": False, "save_warmup": False}
    if given["adaptation"] == "low_rank":
        run["low_rank_modified_mass_matrix"] = True
    nutpie.sample(compiled, tune=10, draws=10, **run)  # anything that compiles on first use
    compiling = time.process_time() - began
    run |= {"tune": int(given["tune"]), "draws": int(given["draws"])}
    for seed in sys.stdin:
        gc.collect()
        began = time.process_time()
        trace = nutpie.sample(compiled, seed=int(seed), **run)
        np.savez(
            outputs,
            seconds=time.process_time() - began,
            compiling=compiling,
            divergences=trace.sample_stats["diverging"].values.sum(),
            versions=f"PyMC {pm.__version__}, nutpie {nutpie.__version__}",
            **{name: draws.values[0] for name, draws in trace.posterior.data_vars.items()},
        )
        print("sampled", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
