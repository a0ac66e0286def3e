"""Second handles on an effect or a family, so that the ordinary steps can move it in a new way."""

from libc.string cimport memcpy, memset

from .chain cimport Step
from .effects cimport Effect, Level
from .families cimport Family
from .simd cimport vector
from .state cimport State


cdef class EffectView(Effect):
    """The same values and prior as `effect`, under another family and level."""

    def __init__(self, Effect effect, Family family, Level level):
        self.state, self.structure = effect.state, effect.structure
        self.family, self.level = family, level
        self.n_areas, self.n_layers, self.n_sites = effect.n_areas, effect.n_layers, effect.n_sites
        self.n_groups, self.band, self.direct = effect.n_groups, effect.band, effect.direct
        self.values, self.coupling = effect.values, effect.coupling
        self.tau2, self.rho = effect.tau2, effect.rho
        self.site_of_cell, self.loadings = effect.site_of_cell, effect.loadings
        self.cell_starts, self.cells, self.work = effect.cell_starts, effect.cells, effect.work


cdef class UninformedView(EffectView):
    """Tunes as if the data said nothing, so that a RescalingStep is fully non-centred."""

    def __init__(self, Effect effect):
        super().__init__(effect, effect.family, effect.level)

    cdef void solve(self, const double* target, double* x, bint roughly) noexcept nogil:
        memset(x, 0, self.n_sites * sizeof(double))


cdef class FamilyWindow(Family):
    """`count` consecutive cells of `whole`. Its derivatives are the whole's expansion's."""

    cdef Family whole

    def __init__(self, Family whole, int first, int count):
        if not 0 <= first <= first + count <= whole.n_cells:
            raise IndexError("The window lies outside the family's cells.")
        self.whole, self.n_cells = whole, count
        self.y, self.size = whole.y + first, whole.size + first
        self.eta, self.loglik = whole.eta + first, whole.loglik + first
        self.linear, self.curvature = whole.linear + first, whole.curvature + first
        self.weight, self.version = whole.weight, whole.version
        self.new_eta, self.new_loglik = whole.new_eta, whole.new_loglik
        self.gathered = whole.gathered

    cdef void kernel(self, int count, const double* y, const double* size, const double* eta,
                     double* out) noexcept nogil:
        self.whole.kernel(count, y, size, eta, out)

    cdef void derivatives(self, const double* eta, double* gradient,
                          double* curvature) noexcept nogil:
        vector.expansion_gradient(self.n_cells, self.linear, self.curvature, eta, gradient)
        memcpy(curvature, self.curvature, self.n_cells * sizeof(double))


cdef class LayerView(EffectView):
    """One layer of a direct effect whose layers are independent, with variance `tau2`."""

    def __init__(self, State state, Effect effect, int layer, tau2):
        if not effect.direct or effect.band or effect.n_groups != effect.n_layers:
            raise ValueError("The layers must be direct, independent and centred one by one.")
        cdef int first = layer * effect.n_areas
        super().__init__(effect, FamilyWindow(effect.family, first, effect.n_areas), None)
        self.n_layers = self.n_groups = 1
        self.n_sites = effect.n_areas
        self.values = effect.values + first
        self.tau2 = state.doubles(tau2, 1)
        self.coupling = state.doubles(state.variable(1.0), 1)


cdef class FixedPeriod(Step):
    """Overrules the period that `step` chooses in warm-up. It goes after that step."""

    cdef Step step
    cdef int every

    def __init__(self, State state, Step step, int every):
        super().__init__(state)
        self.step, self.every = step, max(every, 1)

    cdef void adapt(self) noexcept nogil:
        self.step.counters.period = self.every
