"""Choose the vector kernels for this processor. CARPY_SIMD overrides the choice."""

import os

import numpy as np

cimport numpy as cnp

cnp.import_array()


cdef extern from "simd_dispatch.h":
    const Kernels* usable_kernels(int index)


def available():
    """Names of the instruction sets that this processor can run, slowest first."""
    names = []
    while usable_kernels(len(names)) != NULL:
        names.append(usable_kernels(len(names)).name.decode())
    return names


def active():
    return vector.name.decode()


def select(name):
    """Switch instruction set. No chain may be running."""
    global vector
    names = available()
    if name not in names:
        raise ValueError(f"CARPY_SIMD is {name!r}, but this processor can run only {names}.")
    vector = usable_kernels(names.index(name))[0]


def exp_and_log(values):
    """The kernels' own exp and log of `values`, so that their accuracy can be checked."""
    cdef cnp.ndarray x = np.ascontiguousarray(values, dtype=float)
    cdef cnp.ndarray out = np.empty((2, x.size))
    cdef double* first = <double*> cnp.PyArray_DATA(out)
    cdef int count = x.size
    vector.exp(count, <double*> cnp.PyArray_DATA(x), first)
    vector.log(count, <double*> cnp.PyArray_DATA(x), first + count)
    return out


select(os.environ.get("CARPY_SIMD") or available().pop())
