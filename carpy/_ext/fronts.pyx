"""log|A + t I| for many shifts t, by multifrontal Cholesky factorisation (Liu 1992).

The pattern is analysed once. A front is a dense matrix for a run of pivots and the later rows that
they touch. Eliminating the pivots leaves an update, which waits on a stack for the parent front.
The factor is never stored.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import cython_blas, cython_lapack

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc.math cimport NAN, fabs, log
from libc.string cimport memset

from .state cimport State

ctypedef void (*Cholesky)(char*, int*, double*, int*, int*) noexcept nogil
ctypedef void (*Solve)(char*, char*, char*, char*, int*, int*, double*, double*, int*, double*,
                       int*) noexcept nogil
ctypedef void (*Update)(char*, char*, int*, int*, double*, double*, int*, double*, double*,
                        int*) noexcept nogil


cdef void* routine(module, name) except NULL:
    """As a cimport would find it, but SciPy is then not needed to build."""
    capsule = module.__pyx_capi__[name]
    return PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))


cdef Cholesky dpotrf = <Cholesky> routine(cython_lapack, "dpotrf")
cdef Solve dtrsm = <Solve> routine(cython_blas, "dtrsm")
cdef Update dsyrk = <Update> routine(cython_blas, "dsyrk")
cdef Py_ssize_t SMALL_FRONT = 1500  # pivots times entries, below which plain loops are quicker


cdef tuple elimination_tree(State memory, lower):
    """Each column's parent (n for a root), count of entries below the diagonal, and postorder."""
    cdef int i, j, entry, n = lower.shape[0]
    cdef const int* starts = memory.ints(lower.indptr.astype(np.intc), n + 1)
    cdef const int* columns = memory.ints(lower.indices.astype(np.intc), lower.nnz)
    results = np.zeros((3, n), np.intc)
    cdef int* parent = memory.ints(results, 3 * n)
    cdef int* count = parent + n
    cdef int* place = count + n
    cdef int* seen = memory.ints(np.zeros(n + 1, np.intc), n + 1)
    cdef int* size = memory.ints(np.ones(n + 1, np.intc), n + 1)
    for i in range(n):
        parent[i], seen[i] = n, i
        for entry in range(starts[i], starts[i + 1]):
            j = columns[entry]
            while seen[j] != i:
                parent[j], seen[j] = min(parent[j], i), i
                count[j] += 1
                j = parent[j]
    for j in range(n):
        size[parent[j]] += size[j]
    cdef int* highest_free = seen
    highest_free[n] = n - 1
    for j in range(n - 1, -1, -1):
        place[j] = highest_free[parent[j]]
        highest_free[parent[j]] -= size[j]
        highest_free[j] = place[j] - 1
    return tuple(results)


cdef class Fronts:
    """For a symmetric sparse matrix, eliminated in an order that is as sparse as `order`."""

    cdef State memory
    cdef int n_fronts
    cdef int* first  # pivot of each front
    cdef int* row_starts
    cdef int* rows  # of each front, after its pivots
    cdef int* n_children
    cdef int* waiting  # the fronts whose updates are on the stack
    cdef int* position  # of a row in the current front
    cdef const int* starts
    cdef const int* entry_rows
    cdef const double* entries
    cdef double* front
    cdef double* stack

    def __init__(self, matrix, order):
        self.memory = State(np.random.SeedSequence(0))
        cdef int n = matrix.shape[0]
        lower = sparse.tril(matrix[order][:, order], format="csr")
        parent, count, place = elimination_tree(self.memory, lower)
        # An entry's row is an ancestor of its column, so it stays in the lower triangle.
        entries, postorder = lower.tocoo(), np.argsort(place)
        lower = sparse.csr_array((entries.data, (place[entries.row], place[entries.col])), (n, n))
        self.analyse(lower, np.append(place, n)[parent[postorder]], count[postorder])
        lower = lower.tocsc()
        self.starts = self.ints(lower.indptr)
        self.entry_rows = self.ints(lower.indices)
        self.entries = self.memory.doubles(lower.data.astype(float), lower.nnz)

    cdef int* ints(self, values) except NULL:
        return self.memory.ints(np.array(values, np.intc), len(values))

    cdef analyse(self, lower, parents, counts):
        cdef int i, j, s, entry, n = len(parents)
        cdef const int* parent = self.ints(parents)
        cdef const int* count = self.ints(counts)
        cdef int* front_of = self.ints(np.zeros(n + 1))
        cdef int* first = self.ints(np.zeros(n + 1))
        cdef int* row_starts = self.ints(np.zeros(n + 1))
        cdef Py_ssize_t zeros
        s = 0
        for j in range(1, n + 1):
            # A few explicit zeros cost less than passing on another update.
            if j < n and parent[j - 1] == j:
                zeros = <Py_ssize_t> (j - first[s]) * (count[j] + 1 - count[j - 1])
                if zeros <= 2 * count[j]:
                    front_of[j] = s
                    continue
            s += 1
            first[s], front_of[j], row_starts[s] = j, s, row_starts[s - 1] + count[j - 1]
        self.n_fronts, self.first, self.row_starts = s, first, row_starts

        cdef int* rows = self.ints(np.zeros(row_starts[s]))
        cdef int* filled = self.ints(np.zeros(s))
        cdef const int* starts = self.ints(lower.indptr)
        cdef const int* columns = self.ints(lower.indices)
        for i in range(n):
            for entry in range(starts[i], starts[i + 1]):
                s = front_of[columns[entry]]
                while s != front_of[i] and not (
                    filled[s] and rows[row_starts[s] + filled[s] - 1] == i
                ):
                    rows[row_starts[s] + filled[s]] = i
                    filled[s] += 1
                    s = front_of[parent[first[s + 1] - 1]]

        cdef int* n_children = self.ints(np.zeros(self.n_fronts + 1))
        cdef double* owed = self.memory.scratch(self.n_fronts + 1)  # by each front's children
        cdef Py_ssize_t update, widest = 0, height = 0, highest = 0
        for s in range(self.n_fronts):
            j = front_of[parent[first[s + 1] - 1]]
            update = <Py_ssize_t> filled[s] * (filled[s] + 1) // 2
            n_children[j] += 1
            owed[j] += update
            height += update - <Py_ssize_t> owed[s]
            highest = max(highest, height)
            widest = max(widest, first[s + 1] - first[s] + filled[s])
        self.rows, self.n_children = rows, n_children
        self.front, self.stack = self.memory.scratch(widest * widest), self.memory.scratch(highest)
        self.waiting, self.position = self.ints(np.zeros(n)), self.ints(np.zeros(2 * n))

    def log_determinant(self, double shift):
        """NaN unless the shifted matrix is positive definite. One thread at a time."""
        cdef double total
        with nogil:
            total = self.factorise(shift)
        return total

    cdef double factorise(self, double shift) noexcept nogil:
        cdef double* front = self.front
        cdef double* top = self.stack
        cdef double* column
        cdef int* position = self.position
        cdef int* places = position + self.first[self.n_fronts]
        cdef int s, i, j, child, first, n_pivots, n_rows, width, n_waiting = 0
        cdef Py_ssize_t size
        # Far entries decay geometrically, and arithmetic on subnormal numbers is very slow.
        cdef double total = 0.0, negligible = 1e-30 * shift
        for s in range(self.n_fronts):
            first, n_pivots = self.first[s], self.first[s + 1] - self.first[s]
            n_rows = self.row_starts[s + 1] - self.row_starts[s]
            size = n_pivots + n_rows
            for j in range(n_pivots):
                position[first + j] = j
            for j in range(n_rows):
                position[self.rows[self.row_starts[s] + j]] = n_pivots + j
            if size < 32:
                memset(front, 0, size * size * sizeof(double))
            else:
                for j in range(size):
                    memset(front + j * size + j, 0, (size - j) * sizeof(double))
            for j in range(n_pivots):
                column = front + j * size
                column[j] = shift
                for i in range(self.starts[first + j], self.starts[first + j + 1]):
                    column[position[self.entry_rows[i]]] += self.entries[i]
            for _ in range(self.n_children[s]):
                n_waiting -= 1
                child = self.waiting[n_waiting]
                width = self.row_starts[child + 1] - self.row_starts[child]
                for i in range(width):
                    places[i] = position[self.rows[self.row_starts[child] + i]]
                for j in range(width - 1, -1, -1):
                    top -= width - j
                    column = front + places[j] * size
                    for i in range(j, width):
                        column[places[i]] += top[i - j]
            total += eliminate(front, <int> size, n_pivots)
            if n_rows:
                for j in range(n_pivots, size):
                    column = front + j * size + j
                    for i in range(size - j):
                        top[i] = 0.0 if fabs(column[i]) < negligible else column[i]
                    top += size - j
                self.waiting[n_waiting] = s
                n_waiting += 1
        return total


cdef double eliminate(double* front, int size, int n_pivots) noexcept nogil:
    """The sum of the log pivots. The update is left in the trailing lower triangle."""
    cdef int i, j, k, failed, n_rows = size - n_pivots
    cdef Py_ssize_t stride = size
    cdef double multiple, reciprocal, total = 0.0, one = 1.0, minus_one = -1.0
    cdef double* pivot
    cdef double* column
    if n_pivots * stride * stride < SMALL_FRONT:
        for k in range(n_pivots):
            pivot = front + k * size
            total += log(pivot[k])
            reciprocal = 1.0 / pivot[k]
            for j in range(k + 1, size):
                column, multiple = front + j * size, pivot[j] * reciprocal
                for i in range(j, size):
                    column[i] -= multiple * pivot[i]
        return total
    dpotrf(b"L", &n_pivots, front, &size, &failed)
    if failed:
        return NAN
    for k in range(n_pivots):
        total += 2.0 * log(front[k * stride + k])
    if n_rows:
        dtrsm(b"R", b"L", b"T", b"N", &n_rows, &n_pivots, &one, front, &size, front + n_pivots,
              &size)
        dsyrk(b"L", b"N", &n_rows, &n_pivots, &minus_one, front + n_pivots, &size, &one,
              front + n_pivots * stride + n_pivots, &size)
    return total
