"""The diagonal of a sparse matrix's inverse, from its factors."""

import numpy as np

from .state cimport State


def inverse_diagonal(below, pivots):
    """Of (I + below) diag(pivots) (I + below)', where `below` is strictly lower triangular.

    Takahashi's recurrence needs the inverse Z only where the
    factor has entries: Z[i, j] = [i = j] / pivots[j] - the sum over k of Z[i, k] below[k, j].
    """
    below = below.tocsc()
    cdef State memory = State(np.random.SeedSequence(0))
    cdef int i, j, k, entry, other, n = len(pivots)
    diagonal_array = 1.0 / pivots
    cdef double* diagonal = memory.doubles(diagonal_array, n)
    cdef const int* starts = memory.ints(below.indptr.astype(np.intc), n + 1)
    cdef const int* rows = memory.ints(below.indices.astype(np.intc), below.nnz)
    cdef const double* factor = memory.doubles(below.data, below.nnz)
    cdef double* inverse = memory.scratch(below.nnz)
    # Where each row last had an entry. Columns go backwards, so stale ones lie beyond column j.
    cdef int* entry_of_row = memory.ints(np.full(n, below.nnz, dtype=np.intc), n)
    with nogil:
        for j in range(n - 1, -1, -1):
            for entry in range(starts[j], starts[j + 1]):
                entry_of_row[rows[entry]] = entry
            for entry in range(starts[j], starts[j + 1]):
                k = rows[entry]
                inverse[entry] -= diagonal[k] * factor[entry]
                for other in range(starts[k], starts[k + 1]):
                    i = entry_of_row[rows[other]]
                    if i < starts[j + 1]:
                        inverse[i] -= inverse[other] * factor[entry]
                        inverse[entry] -= inverse[other] * factor[i]
            for entry in range(starts[j], starts[j + 1]):
                diagonal[j] -= inverse[entry] * factor[entry]
    return diagonal_array
