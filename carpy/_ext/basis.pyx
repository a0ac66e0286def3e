"""Hop counts between all pairs of areas, and products with the basis that is built on them.

Each function takes a range of the work and releases the GIL, so that threads can share it.
"""

import numpy as np

cimport numpy as cnp
from libc.stdint cimport int16_t, uint8_t, uint16_t

from . import simd

cnp.import_array()


cdef extern from "basis.h" nogil:
    enum:
        PANEL, UNREACHED, GROUP

    ctypedef struct Basis:
        ptrdiff_t size, stride
        int decay, wide
        const void* hops
        const float* v
        const float* slope
        const float* reach

    ctypedef struct BasisKernels:
        const char* name
        int (*relax)(ptrdiff_t, const int*, const int*, const int*, int16_t*) noexcept nogil
        void (*row)(const Basis*, ptrdiff_t, float, float*) noexcept nogil
        void (*round_trip)(const Basis*, ptrdiff_t, ptrdiff_t, const float*, const double*, float*,
                           double*, float*) noexcept nogil

    const BasisKernels* basis_kernels(const char* name)


PANEL_WIDTH = PANEL
cdef int LINE = 16  # single-precision values in a cache line


cdef const BasisKernels* active_kernels() except NULL:
    name = simd.active().encode()
    return basis_kernels(name)


cdef void* data_of(cnp.ndarray array, dtype, Py_ssize_t size) except NULL:
    if array.dtype != dtype or array.size != size or not array.flags.c_contiguous:
        raise ValueError(f"Expected {size} contiguous values of type {np.dtype(dtype)}.")
    return cnp.PyArray_DATA(array)


def aligned(size, values=0.0):
    """Single-precision values that start a cache line, so that no vector straddles two."""
    room = np.empty(size + LINE, np.float32)
    array = room[LINE - <size_t> cnp.PyArray_DATA(room) // 4 % LINE:][:size]
    array[:] = values
    return array


cdef void* square_hops(cnp.ndarray hops) except NULL:
    return data_of(hops, np.uint16 if hops.itemsize == 2 else np.uint8, len(hops) ** 2)


cdef ptrdiff_t visit_outwards(ptrdiff_t first, ptrdiff_t last, const int* starts,
                              const int* neighbours, uint8_t* seen, int* order) noexcept nogil:
    """A breadth-first order of each component that holds a source. Returns its length."""
    cdef ptrdiff_t source, head = 0, count = 0
    cdef int edge
    for source in range(first, last):
        if not seen[source]:
            seen[source] = 1
            order[count] = source
            count += 1
        while head < count:
            for edge in range(starts[order[head]], starts[order[head] + 1]):
                if not seen[neighbours[edge]]:
                    seen[neighbours[edge]] = 1
                    order[count] = neighbours[edge]
                    count += 1
            head += 1
    return count


def fill_hops(starts_array, neighbours_array, cnp.ndarray hops, ptrdiff_t first):
    """Fill PANEL_WIDTH columns of `hops`, which covers the leading areas of a valid CSR graph.

    Returns each column's largest count; the caller must see that it fits the type. When the
    sources lie close together, nearly every shortest path runs outwards from the first of them,
    so a few sweeps in that order settle them all.
    """
    cdef ptrdiff_t n_areas = len(starts_array) - 1, size = len(hops)
    if not 0 <= first < size <= n_areas:
        raise ValueError("The columns lie outside the graph.")
    cdef const int* starts = <int*> data_of(starts_array, np.intc, n_areas + 1)
    cdef const int* neighbours = <int*> data_of(neighbours_array, np.intc, starts[n_areas])
    cdef void* out = square_hops(hops)
    cdef bint wide = hops.itemsize == 2
    cdef ptrdiff_t width = min(<ptrdiff_t> PANEL, size - first), count, i, s
    distances_array = np.full((n_areas, PANEL), UNREACHED, np.int16)
    seen_array, order_array = np.zeros(n_areas, np.uint8), np.empty(n_areas, np.intc)
    largest_array = np.zeros(width, np.int16)
    cdef int16_t* distances = <int16_t*> data_of(distances_array, np.int16, n_areas * PANEL)
    cdef int16_t* largest = <int16_t*> data_of(largest_array, np.int16, width)
    cdef uint8_t* seen = <uint8_t*> data_of(seen_array, np.uint8, n_areas)
    cdef int* order = <int*> data_of(order_array, np.intc, n_areas)
    cdef const BasisKernels* kernels = active_kernels()
    cdef int16_t* row
    with nogil:
        count = visit_outwards(first, first + width, starts, neighbours, seen, order)
        for s in range(width):
            distances[(first + s) * PANEL + s] = 0
        while kernels.relax(count, order, starts, neighbours, distances):
            pass
        for i in range(size):
            row = distances + i * PANEL
            for s in range(width):
                row[s] = -1 if row[s] == UNREACHED else row[s]  # all ones, in either width
                largest[s] = max(largest[s], row[s])
            if wide:
                for s in range(width):
                    (<uint16_t*> out)[i * size + first + s] = <uint16_t> row[s]
            else:
                for s in range(width):
                    (<uint8_t*> out)[i * size + first + s] = <uint8_t> row[s]
    return largest_array


cdef class Products:
    """One decay's basis: 0 is exponential, 1 inverse and 2 linear."""

    cdef Basis basis
    cdef const BasisKernels* kernels
    cdef tuple borrowed

    def __cinit__(self, cnp.ndarray hops not None, int decay, v, slope, reach):
        cdef ptrdiff_t size = len(hops)
        v, slope, reach = aligned(size, v), aligned(size, slope), aligned(size, reach)
        self.borrowed = (hops, v, slope, reach)
        self.kernels = active_kernels()
        self.basis.size = size
        self.basis.stride = (size + LINE - 1) // LINE * LINE
        self.basis.decay = decay
        self.basis.wide = hops.itemsize == 2
        self.basis.hops = square_hops(hops)
        self.basis.v = <float*> data_of(v, np.float32, size)
        self.basis.slope = <float*> data_of(slope, np.float32, size)
        self.basis.reach = <float*> data_of(reach, np.float32, size)

    @property
    def instruction_set(self):
        return self.kernels.name.decode()

    def fill_rows(self, rows_array, float nudge, out_array):
        cdef ptrdiff_t size = self.basis.size, count = len(rows_array), i
        if count and not 0 <= rows_array.min() <= rows_array.max() < size:
            raise ValueError("The rows lie outside the basis.")
        cdef const int* rows = <int*> data_of(rows_array, np.intc, count)
        cdef float* out = <float*> data_of(out_array, np.float32, count * size)
        with nogil:
            for i in range(count):
                self.kernels.row(&self.basis, rows[i], nudge, out + i * size)

    def round_trip(self, ptrdiff_t first, ptrdiff_t last, x_array, shift_array, t_array):
        """Set t = B'x - shift for a range of columns, and return their part of B t."""
        cdef ptrdiff_t size = self.basis.size
        if not 0 <= first <= last <= size:
            raise ValueError("The columns lie outside the basis.")
        image_array, columns_array = aligned(size), aligned(GROUP * self.basis.stride)
        cdef const float* x = <float*> data_of(x_array, np.float32, size)
        cdef const double* shift = <double*> data_of(shift_array, np.float64, size)
        cdef double* t = <double*> data_of(t_array, np.float64, size)
        cdef float* image = <float*> data_of(image_array, np.float32, size)
        cdef float* columns = <float*> data_of(columns_array, np.float32, len(columns_array))
        with nogil:
            self.kernels.round_trip(&self.basis, first, last, x, shift, columns, t, image)
        return image_array
