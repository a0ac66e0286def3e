"""One pass over the stored draws, for the fitted values and the fit criteria."""

import numpy as np

cimport numpy as cnp
from libc.string cimport memcpy, memset

from . import simd

cnp.import_array()

cdef extern from "moments.h" nogil:
    enum:
        TILE, N_SUMS, SHIFT, POISSON, BINOMIAL, GAUSSIAN

    ctypedef struct Tile:
        double y[TILE]
        double trials[TILE]
        double reference[TILE]
        double sums[N_SUMS][TILE]

    ctypedef void (*AddDraw)(Tile* tile, int family, int count, const double* eta,
                             double variance) noexcept nogil
    AddDraw add_draw_for(const char* instruction_set)

CELLS_IN_TILE = TILE
FAMILIES = {"poisson": POISSON, "binomial": BINOMIAL, "gaussian": GAUSSIAN}

cdef Py_ssize_t BATCH = 4  # draws that are added to a tile while it is in the cache


def sums_over_draws(family, cnp.ndarray eta, y, trials, variances):
    """Rows of sums over the (chains, draws, cells) `eta`: see moments.h.

    The reference is the log density at the first draw. `variances` has one value for each draw.
    """
    cdef Py_ssize_t n_chains, length, width
    n_chains, length, width = np.shape(eta)
    if eta.dtype not in (np.float32, np.float64) or eta.strides[2] != eta.itemsize:
        eta = np.ascontiguousarray(eta, dtype=float)
    cdef Py_ssize_t n_draws = n_chains * length, n_tiles = (width + TILE - 1) // TILE
    cdef cnp.ndarray variance_array = np.broadcast_to(variances, n_draws).astype(float)
    cdef cnp.ndarray room = np.zeros(n_tiles * sizeof(Tile) // 8 + 8)
    cdef Py_ssize_t skip = -(<Py_ssize_t> cnp.PyArray_DATA(room) // 8) & 7  # to a cache line
    fields = room[skip:skip + room.size - 8].reshape(n_tiles, 3 + N_SUMS, TILE)
    for row, values in enumerate((y, trials)):
        padded = np.zeros(n_tiles * TILE)
        padded[:width] = values
        fields[:, row] = padded.reshape(n_tiles, TILE)

    cdef Tile* tiles = <Tile*> (<double*> cnp.PyArray_DATA(room) + skip)
    cdef const double* variance = <double*> cnp.PyArray_DATA(variance_array)
    cdef AddDraw add_draw = add_draw_for(simd.active().encode())
    cdef const char* start = <char*> cnp.PyArray_DATA(eta)
    cdef Py_ssize_t chain_stride = eta.strides[0], draw_stride = eta.strides[1]
    cdef Py_ssize_t batch, t, draw
    cdef int i, count, kind = FAMILIES[family]
    cdef bint single = eta.dtype == np.float32
    cdef const char* source
    cdef const double* x
    cdef double widened[TILE]
    with nogil:
        for batch in range((n_draws + BATCH - 1) // BATCH):
            for t in range(n_tiles):
                count = <int> min(<Py_ssize_t> TILE, width - t * TILE)
                for draw in range(batch * BATCH, min((batch + 1) * BATCH, n_draws)):
                    source = start + draw // length * chain_stride + draw % length * draw_stride
                    if single:
                        for i in range(count):
                            widened[i] = (<const float*> source)[t * TILE + i]
                        x = widened
                    else:
                        x = <const double*> source + t * TILE
                    if draw == 0:
                        add_draw(&tiles[t], kind, count, x, variance[0])
                        memcpy(tiles[t].reference, tiles[t].sums[<int> SHIFT], TILE * 8)
                        memset(tiles[t].sums, 0, N_SUMS * TILE * 8)
                    add_draw(&tiles[t], kind, count, x, variance[draw])
    return fields[:, 3:].swapaxes(0, 1).reshape(N_SUMS, n_tiles * TILE)[:, :width]
