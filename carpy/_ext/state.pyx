"""One chain's memory and random numbers.

Everything that outlives an iteration is allocated here (`variable`, `zeros`, `record`), never
kept in a step's own attributes. A snapshot of those arrays is therefore the whole chain.
"""

import math

import numpy as np

cimport numpy as cnp
from cpython.pycapsule cimport PyCapsule_GetPointer
from numpy.random.c_distributions cimport (
    random_interval,
    random_standard_exponential,
    random_standard_gamma,
    random_standard_normal,
    random_standard_uniform,
)

from .simd cimport CARPY_LANES, vector

cnp.import_array()

cdef Py_ssize_t CACHE_LINE = 64

cdef extern from *:
    """
    #define CARPY_READ_FLAG(flag) (*(volatile int *) (flag))
    """
    int CARPY_READ_FLAG(int* flag) nogil


cdef inline int whole_vectors(int count) noexcept nogil:
    return (count + 2 * CARPY_LANES - 1) // (2 * CARPY_LANES) * (2 * CARPY_LANES)


cdef aligned_zeros(shape, dtype):
    """On cache lines of its own: no vector straddles two, and no two chains write to one."""
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    cdef cnp.ndarray room = np.zeros(n_bytes + 2 * CACHE_LINE, np.uint8)
    skip = -<Py_ssize_t> cnp.PyArray_DATA(room) & (CACHE_LINE - 1)
    return np.ndarray(shape, dtype, room, skip)


cdef class State:
    def __init__(self, seed_sequence):
        self.variables = []
        self.borrowed = []
        bit_generator = np.random.SFC64(seed_sequence)
        self.generator = np.random.Generator(bit_generator)
        self.bits = <bitgen_t*> PyCapsule_GetPointer(bit_generator.capsule, "BitGenerator")
        streams = [np.random.SFC64(word).state["state"]["state"]
                   for word in bit_generator.random_raw((CARPY_LANES, 4))]
        lanes = self.variable(np.transpose(streams), np.uint64)
        self.lanes = <uint64_t*> self.borrow(lanes, np.uint64, 4 * CARPY_LANES)

    def variable(self, values, dtype=float):
        """A copy of `values` that belongs to the chain's state."""
        values = np.array(values, dtype=dtype, ndmin=1, copy=None)
        array = aligned_zeros(values.shape, dtype)
        array[...] = values
        self.variables.append(array)
        return array

    @property
    def n_bytes(self):
        return sum([array.nbytes for array in self.variables])

    @property
    def arrays(self):
        """All that the chain works on: its variables, its scratch space and what it shares."""
        return self.variables + self.borrowed

    def snapshot(self):
        """Copies of all that the chain's future depends on, as a list of arrays."""
        bits = self.generator.bit_generator.state
        words = [*bits["state"]["state"], bits["has_uint32"], bits["uinteger"]]
        return [np.array(words, np.uint64)] + [array.copy() for array in self.variables]

    def restore(self, arrays):
        """Return to a snapshot of this chain, or of one that was built in the same way."""
        if [a.shape for a in arrays[1:]] != [a.shape for a in self.variables]:
            raise ValueError("The snapshot comes from a different model.")
        bits = self.generator.bit_generator.state
        bits["state"]["state"] = arrays[0][:4]
        bits["has_uint32"], bits["uinteger"] = map(int, arrays[0][4:])
        self.generator.bit_generator.state = bits
        for variable, saved in zip(self.variables, arrays[1:]):
            variable[...] = saved

    def request_stop(self):
        """Ask the chain, from any thread, to return as soon as it can."""
        self.stop_requested = 1

    cdef bint stopping(self) noexcept nogil:
        return CARPY_READ_FLAG(&self.stop_requested)

    cdef void* borrow(self, array, dtype, Py_ssize_t size) except NULL:
        """The data of `array`, checked, and kept alive as long as the chain."""
        if not (isinstance(array, np.ndarray) and array.dtype == dtype
                and array.flags.c_contiguous and array.size == size):
            raise TypeError(f"Expected a contiguous array of {size} {np.dtype(dtype)} values.")
        self.borrowed.append(array)
        return cnp.PyArray_DATA(<cnp.ndarray> array)

    cdef double* doubles(self, array, Py_ssize_t size) except NULL:
        return <double*> self.borrow(array, np.float64, size)

    cdef int* ints(self, array, Py_ssize_t size) except NULL:
        return <int*> self.borrow(array, np.intc, size)

    cdef double* zeros(self, Py_ssize_t size) except NULL:
        return self.doubles(self.variable(np.zeros(size)), size)

    cdef void* record(self, size_t n_bytes) except NULL:
        """Zeroed room in the state for a struct of plain numbers."""
        size = (n_bytes + 7) // 8
        return self.borrow(self.variable(np.zeros(size), np.int64), np.int64, size)

    cdef double* scratch(self, Py_ssize_t size) except NULL:
        """Working space outside the state, with the spare room that the fill_* methods need."""
        size += 2 * CARPY_LANES
        return self.doubles(aligned_zeros((size,), float), size)

    cdef double uniform(self) noexcept nogil:
        return random_standard_uniform(self.bits)

    cdef double normal(self) noexcept nogil:
        return random_standard_normal(self.bits)

    cdef double exponential(self) noexcept nogil:
        return random_standard_exponential(self.bits)

    cdef double gamma(self, double shape) noexcept nogil:
        return random_standard_gamma(self.bits, shape)

    cdef int index(self, int count) noexcept nogil:
        return <int> random_interval(self.bits, count - 1)

    cdef bint accepts(self, double log_ratio) noexcept nogil:
        """The Metropolis-Hastings test; NaN is a rejection."""
        return log_ratio + self.exponential() > 0.0

    cdef void fill_normals(self, int count, double* scratch) noexcept nogil:
        vector.normals(self.lanes, whole_vectors(count), scratch)

    cdef void fill_exponentials(self, int count, double* scratch) noexcept nogil:
        vector.exponentials(self.lanes, whole_vectors(count), scratch)

    def vector_draws(self, int count):
        """Normals and exponentials from the vector generators, so that they can be checked."""
        size = whole_vectors(count)
        normals, exponentials = np.empty((2, size))
        self.fill_normals(count, self.doubles(normals, size))
        self.fill_exponentials(count, self.doubles(exponentials, size))
        return normals[:count], exponentials[:count]
