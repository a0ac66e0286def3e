"""The one loop: steps, warm-up and the storing of draws."""

import numpy as np

cimport numpy as cnp
from cpython.object cimport PyObject

cnp.import_array()

# Tuning happens after 10, 30, 90, ... iterations, and at the end of warm-up.
cdef int64_t FIRST_WINDOW = 10
cdef int64_t WINDOW_GROWTH = 3


cdef class Step:
    """A move that leaves the posterior invariant, run once every `period` iterations."""

    def __init__(self, State state):
        self.state = state
        self.counters = <Counters*> state.record(sizeof(Counters))
        self.counters.period = 1

    cdef void run(self) noexcept nogil:
        pass

    cdef void observe(self) noexcept nogil:
        """Called after each warm-up iteration."""

    cdef void adapt(self) noexcept nogil:
        """Called before the first iteration and after each warm-up window; never later."""

    cdef void tally(self, double proposed, double accepted) noexcept nogil:
        self.counters.proposed += proposed
        self.counters.accepted += accepted

    @property
    def period(self):
        return self.counters.period

    @period.setter
    def period(self, int64_t iterations):
        self.counters.period = max(iterations, 1)

    @property
    def acceptance(self):
        """Percentage of proposals accepted since warm-up; 100 for a step that makes none."""
        if self.counters.proposed == 0:
            return 100.0
        return 100.0 * self.counters.accepted / self.counters.proposed


cdef class Recorder:
    """Copies source[order] into successive rows of `out` (float32 or float64)."""

    cdef const double* source
    cdef const int* order
    cdef char* rows
    cdef Py_ssize_t width, capacity
    cdef bint single

    def __init__(self, State state, source, order, cnp.ndarray out):
        self.capacity, self.width = np.shape(out)
        if self.width and not 0 <= order.min() <= order.max() < source.size:
            raise IndexError("The recorder's order points outside its source.")
        self.source = state.doubles(source, source.size)
        self.order = state.ints(order, self.width)
        self.single = out.dtype == np.float32
        self.rows = <char*> state.borrow(out, np.float32 if self.single else float, out.size)

    cdef void write(self, Py_ssize_t row) noexcept nogil:
        cdef Py_ssize_t i
        cdef float* singles = <float*> self.rows + row * self.width
        cdef double* doubles = <double*> self.rows + row * self.width
        if row >= self.capacity:
            return
        if self.single:
            for i in range(self.width):
                singles[i] = <float> self.source[self.order[i]]
        else:
            for i in range(self.width):
                doubles[i] = self.source[self.order[i]]


ctypedef struct Position:
    int64_t iteration
    int64_t next_tuning
    int64_t next_draw
    int64_t thin
    int64_t stored


cdef PyObject** addresses(State state, tuple objects) except NULL:
    """The objects as a C array, which can be walked without the GIL."""
    cdef PyObject** array = <PyObject**> state.scratch(len(objects))
    for i, item in enumerate(objects):
        array[i] = <PyObject*> item
    return array


cdef class Chain:
    """Runs `steps` in order. Draws are kept at iterations burnin + thin, burnin + 2 thin, ..."""

    cdef readonly State state
    cdef tuple members
    cdef PyObject** steps
    cdef PyObject** recorders
    cdef int n_steps, n_recorders
    cdef int64_t burnin
    cdef Position* position

    def __init__(self, State state, steps, recorders, int64_t burnin, int64_t thin):
        steps = tuple([<Step?> step for step in steps])
        recorders = tuple([<Recorder?> recorder for recorder in recorders])
        self.state = state
        self.members = (steps, recorders)
        self.steps, self.n_steps = addresses(state, steps), len(steps)
        self.recorders, self.n_recorders = addresses(state, recorders), len(recorders)
        self.burnin = burnin
        self.position = <Position*> state.record(sizeof(Position))
        self.position.thin = thin
        self.position.next_draw = burnin + thin

    @property
    def iteration(self):
        return self.position.iteration

    @property
    def stored(self):
        return self.position.stored

    @stored.setter
    def stored(self, int64_t row):
        self.position.stored = max(row, 0)

    @property
    def thin(self):
        return self.position.thin

    def continue_storing(self, int64_t row, int64_t thin):
        """Store the next draw in `row`, `thin` iterations from now."""
        self.position.stored = max(row, 0)
        self.position.thin = thin
        self.position.next_draw = self.position.iteration + thin

    def advance(self, int64_t until):
        """Run up to iteration `until`. How a run is cut into calls does not change its draws."""
        with nogil:
            if self.position.next_tuning == 0:
                self.tune()
            while self.position.iteration < until and not self.state.stopping():
                self.iterate()

    cdef void tune(self) noexcept nogil:
        cdef int i
        cdef int64_t done = self.position.iteration
        cdef int64_t following = max(FIRST_WINDOW, WINDOW_GROWTH * done)
        for i in range(self.n_steps):
            (<Step> self.steps[i]).adapt()
            (<Step> self.steps[i]).counters.proposed = 0
            (<Step> self.steps[i]).counters.accepted = 0
        if done >= self.burnin:
            self.position.next_tuning = -1
        else:
            # The last window is the longest, because its tuning is the one that is kept.
            self.position.next_tuning = following if 2 * following <= self.burnin else self.burnin

    cdef void iterate(self) noexcept nogil:
        cdef int i
        cdef Counters* counters
        cdef Position* position = self.position
        position.iteration += 1
        for i in range(self.n_steps):
            counters = (<Step> self.steps[i]).counters
            # Adding i spreads the occasional steps over different iterations.
            if counters.period == 1 or (position.iteration + i) % counters.period == 0:
                (<Step> self.steps[i]).run()
                counters.runs += 1
        if position.iteration <= self.burnin:
            for i in range(self.n_steps):
                (<Step> self.steps[i]).observe()
            if position.iteration == position.next_tuning:
                self.tune()
        elif position.iteration == position.next_draw:
            for i in range(self.n_recorders):
                (<Recorder> self.recorders[i]).write(position.stored)
            position.stored += 1
            position.next_draw += position.thin
