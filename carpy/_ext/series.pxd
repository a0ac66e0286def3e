from .bands cimport SeriesFactor
from .effects cimport Structure
from .families cimport Family
from .simd cimport SeriesBatch
from .sweeps cimport Sweep


cdef class Grid:
    cdef Structure structure
    cdef Family family
    cdef int n_nodes, n_layers, n_colours
    cdef const int* colour_starts
    cdef const double* mass
    cdef double* values
    cdef double* interleaved
    cdef double* image_offset

    cdef void interleave(self, int first, int count) noexcept nogil


ctypedef struct Lean:
    double value, total, count


cdef class GridSweep(Sweep):
    cdef Grid finest
    cdef SeriesFactor series
    cdef SeriesBatch batch
    cdef Lean* lean
    cdef double level, force
    cdef double* ridge
    cdef double* constant
    cdef double* image
    cdef double* normals
    cdef double* exponentials

    cdef void open(self) noexcept nogil
    cdef void multiply(self, Grid grid, int first, int count) noexcept nogil
    cdef void relax(self, Grid grid, bint backwards) noexcept nogil
    cdef void move_series(self, Grid grid, int first, int count) noexcept nogil
