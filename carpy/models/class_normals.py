"""Normal approximations to the modes between which the class models' chains jump."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .effects import EffectPlan

LARGEST_FACTORISATION = 100_000  # cells times periods, which the factor's size follows
_DISTINCT = 3.0  # pooled SDs of log tau2 between pilots that are in different modes


def are_distinct(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two pilots' draws of log tau2 come from different modes."""
    return bool(abs(first.mean() - second.mean()) > _DISTINCT * np.hypot(first.std(), second.std()))


def field_precision(plan: EffectPlan, in_space: float, in_time: float) -> Any:
    """Of an autoregressive Leroux field with unit variance."""
    innovate = sparse.csr_array(np.eye(plan.n_layers) - in_time * np.eye(plan.n_layers, k=-1))
    diagonal = sparse.diags_array(in_space * plan.diagonal + (1 - in_space))
    return sparse.kron(innovate.T @ innovate, diagonal - in_space * plan.lattice.adjacency)


def factorise(precision: Any) -> tuple[Callable, np.ndarray, sparse.csr_array]:
    """A solver, and the order and triangular root that a compiled `Mode` takes."""
    from scipy.sparse.linalg import splu

    # The ridge keeps the factorisation positive where the data barely fix a flat level.
    factors = splu(
        sparse.csc_array(precision + sparse.diags_array(1e-9 * precision.diagonal())),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )
    root = sparse.csr_array(sparse.diags_array(factors.U.diagonal() ** -0.5) @ factors.U)
    root.sort_indices()
    root.indptr, root.indices = root.indptr.astype(np.intc), root.indices.astype(np.intc)
    return factors.solve, np.argsort(factors.perm_c).astype(np.intc), root
