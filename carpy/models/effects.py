"""Random effects: what is planned once for a fit, and how each chain builds and moves them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._ext.coefficients import CoefficientLevel
from .._ext.effects import Effect, Structure
from .._ext.families import Gaussian
from .._ext.hyperparameters import LerouxStep, LogDeterminant
from .._ext.multigrid import MultigridSweep
from .._ext.pairs import PairSweep
from .._ext.rescaling import RescalingStep
from .._ext.series import SeriesSweep
from .._ext.swapping import VarianceSwapStep
from .._ext.sweeps import BlockSweep, SiteSweep
from .._ext.transport import TransportStep
from ..errors import InputError, first_few
from ..graph.coarsening import Coarsening, coarsenings
from ..graph.determinant import LOGIT_LIMIT
from ..graph.lattice import Lattice, group_starts
from ..inputs.standardise import combination_giving
from .assembly import Assembly
from .problem import Problem

_SPAN_GROWTH = 5


class Incidence:
    """Which site each of a chain's cells draws on, with what loading, and the reverse map."""

    def __init__(self, site_of_cell: np.ndarray, loadings: np.ndarray, n_sites: int) -> None:
        self.site_of_cell = site_of_cell.astype(np.intc)
        self.loadings = np.ascontiguousarray(loadings, dtype=float)
        loaded = np.flatnonzero(loadings)
        self.cells = loaded[np.argsort(site_of_cell[loaded], kind="stable")].astype(np.intc)
        self.cell_starts = group_starts(site_of_cell[loaded], n_sites)
        self.direct = np.array_equal(site_of_cell, np.arange(n_sites)) and (loadings == 1).all()


class EffectPlan:
    """An effect with precision (R / tau2) kron Q(rho), over `n_layers` copies of a lattice.

    `node`, `layer` and `loading` give, in cell order, where each cell reads the effect; by
    default the nodes are the map's areas, in one layer. The layers form `n_groups` equal runs,
    each summing to zero. `rho` is a fixed value, or None if it is estimated.
    """

    def __init__(
        self,
        problem: Problem,
        rho: float | None,
        *,
        lattice: Lattice | None = None,
        node: np.ndarray | None = None,
        layer: np.ndarray | None = None,
        loading: np.ndarray | None = None,
        n_groups: int = 1,
    ) -> None:
        self.problem, self.rho, self.n_groups = problem, rho, n_groups
        self.lattice = lattice = lattice or problem.lattice
        n_cells, order = len(problem.cells), problem.cell_order
        node = lattice.position[problem.cells.area if node is None else node]
        layer = np.zeros(n_cells, dtype=int) if layer is None else layer
        loading = np.ones(n_cells) if loading is None else loading
        self.n_layers = int(layer.max()) + 1
        self.n_sites = self.n_layers * lattice.n_areas
        self.incidence = Incidence(
            (layer * lattice.n_areas + node)[order], loading[order], self.n_sites
        )
        self.output_order = np.ravel(
            lattice.n_areas * np.arange(self.n_layers)[:, None] + lattice.position
        )

        # Under an intrinsic prior an isolated area is N(0, tau2); other components lose a rank.
        isolated = lattice.degrees == 0
        self.diagonal = lattice.degrees + (isolated if rho == 1 else 0.0)
        self.rank = self.n_sites
        if rho == 1:
            self.rank -= self.n_layers * len(np.unique(lattice.components[~isolated]))
            if self.n_sites - self.rank > n_groups:
                piece = layer * lattice.n_areas + lattice.components[node]
                _require_informed_levels(problem, piece, np.where(isolated[node], 0.0, loading))

        group = layer * n_groups // self.n_layers
        directions = [
            combination_giving(problem.design, loading * (group == g)) for g in range(n_groups)
        ]
        absorbable = all(direction is not None for direction in directions)
        self.level_directions = np.array(directions) if absorbable and n_groups else None

    def create(
        self,
        chain: Assembly,
        *,
        band: int = 0,
        share: float = 1.0,
        level: Any = None,
        structure: Any = None,
    ) -> Any:
        """The compiled effect, with R = I. It starts with `share` of what is still unexplained.

        By default the coefficients absorb its mean, and its weights are the lattice's.
        """
        state, start, incidence = chain.state, self.problem.start, self.incidence
        sites, loadings = incidence.site_of_cell, incidence.loadings
        weight = start.weight[self.problem.cell_order]
        precision = 1 / start.variance + np.bincount(sites, weight * loadings**2, self.n_sites)
        # Within a site, average the cells' residuals by their precision.
        pooling = (weight + 1 / start.variance) * loadings
        total = np.bincount(sites, pooling * loadings, self.n_sites)
        values = share * np.bincount(sites, pooling * chain.unexplained, self.n_sites)
        values = values / np.where(total > 0, total, 1.0)
        values += chain.rng.standard_normal(self.n_sites) / np.sqrt(precision)
        eta = chain.family.eta_array
        eta += loadings * values[sites]
        chain.unexplained = chain.unexplained - loadings * values[sites]
        if self.n_groups:
            means = values.reshape(self.n_groups, -1).mean(axis=1)
            removed = np.repeat(means, self.n_sites // self.n_groups)
            values -= removed
            if level is None and self.level_directions is not None:
                level = CoefficientLevel(state, chain.coefficients, self.level_directions)
                beta = chain.coefficients.values_array
                beta += means @ self.level_directions
            else:
                eta -= loadings * removed[sites]
        effect = Effect(
            state,
            chain.family,
            structure or Structure(state, self.lattice.adjacency, self.diagonal),
            level,
            values,
            chain.disperse(start.variance),
            chain.rng.uniform(0.1, 0.9) if self.rho is None else self.rho,
            np.eye(self.n_layers),
            band,
            self.n_groups,
            incidence,
        )
        chain.effects.append(effect)
        return effect

    def add_sweeps(self, chain: Assembly, effect: Any) -> Any:
        """Add the moves of the field given its hyperparameters, and return the basic one."""
        state = chain.state
        if effect.n_groups and effect.level is None:
            chain.steps.append(PairSweep(state, effect))
            return chain.steps[-1]
        partitions = self.lattice.partitions if self.rho != 0 else [self.lattice.sites]
        longest = self.n_layers // max(self.n_groups, 1) if effect.band else 1
        spans = [1]
        while spans[-1] < longest:
            spans.append(
                longest if longest < 2 * _SPAN_GROWTH * spans[-1] else _SPAN_GROWTH * spans[-1]
            )
        first = len(chain.steps)
        sweeps: dict[tuple[int, int], Any] = {}
        for i, span in enumerate(spans):
            for j, partition in enumerate(partitions):
                if i == j == 0 and effect.direct:
                    chain.steps.append(SiteSweep(state, effect, partition.colour_starts))
                    continue
                finer = sweeps.get((i, j - 1)), sweeps.get((i - 1, j))
                sweeps[i, j] = BlockSweep(state, effect, partition, span, *finer)
                chain.steps.append(sweeps[i, j])
        basic = chain.steps[first]
        if _has_series(effect):
            colours = partitions[0].colour_starts
            if effect.band:
                runs = [sweep for (_, j), sweep in sweeps.items() if j == 0]
                chain.steps.append(SeriesSweep(state, effect, colours, basic, runs))
            if len(partitions) > 1 and effect.structure.adjacency is self.lattice.adjacency:
                blocks = [sweep for (_, j), sweep in sweeps.items() if j > 0]
                gaussian = any(isinstance(f, Gaussian) for f in (chain.family, effect.family))
                chain.steps.append(
                    MultigridSweep(state, effect, colours, self.coarsenings, blocks, gaussian)
                )
        return basic

    @cached_property
    def coarsenings(self) -> list[Coarsening]:
        return coarsenings(self.lattice, self.diagonal)

    def determinant(self, chain: Assembly) -> Any:
        """The compiled table of log|Q|, or None if rho is fixed."""
        if self.rho is not None:
            return None
        return LogDeterminant(chain.state, self.lattice.determinant, LOGIT_LIMIT)


@dataclass(frozen=True)
class Autoregression:
    """rho.T. A second-order one has a N(0, 1 / precision) prior, flat by default."""

    order: int
    fixed: Sequence[float] | None = None
    precision: float = 0.0

    @property
    def labels(self) -> list[str]:
        return ["rho.T"] if self.order == 1 else ["rho1.T", "rho2.T"]

    def start(self, rng: np.random.Generator) -> Sequence[float]:
        if self.fixed is not None:
            return self.fixed
        return list(rng.uniform(0.1, 0.9, self.order) / self.order)


@dataclass(frozen=True)
class LerouxField:
    """The compiled parts of one chain's field, for a model to report."""

    effect: Any
    temporal: np.ndarray
    sweep: Any
    hyperparameters: Any
    rescaling: Any = None


def add_leroux_field(
    chain: Assembly,
    plan: EffectPlan,
    prior_tau2: tuple[float, float],
    autoregression: Autoregression | None = None,
    **creation: Any,
) -> LerouxField:
    """A field with Leroux innovations and an inverse-gamma variance, and all its moves."""
    state = chain.state
    in_time = autoregression or Autoregression(0, fixed=())
    effect = plan.create(chain, band=in_time.order, **creation)
    sweep = plan.add_sweeps(chain, effect)
    temporal = state.variable(in_time.start(chain.rng))
    shape, scale = prior_tau2[0] + plan.rank / 2, prior_tau2[1]
    hyperparameters = LerouxStep(
        state,
        effect,
        shape,
        scale,
        plan.determinant(chain),
        temporal,
        in_time.fixed is None,
        in_time.precision,
    )
    rescaling = RescalingStep(state, effect, shape, scale)
    chain.steps += [hyperparameters, rescaling]
    noise = chain.family if isinstance(chain.family, Gaussian) else None
    if _has_series(effect) and (plan.rho is None or in_time.fixed is None or noise is not None):
        chain.steps.append(TransportStep(state, hyperparameters, noise))
    if noise is not None and effect.direct:
        chain.steps.append(RescalingStep(state, effect, noise=noise))
        if effect.n_groups == 1 and effect.level is not None:
            chain.steps.append(VarianceSwapStep(state, effect, shape, scale))
    return LerouxField(effect, temporal, sweep, hyperparameters, rescaling)


def _has_series(effect: Any) -> bool:
    """Whether the steps that work on each area's banded series apply."""
    return bool(effect.direct and effect.n_groups <= 1 and effect.band <= 2)


def _require_informed_levels(problem: Problem, piece: np.ndarray, loading: np.ndarray) -> None:
    """An intrinsic prior leaves each piece's level flat, so its data must bound it both ways."""
    below, above = problem.likelihood.bounds_predictor()
    rising, falling = loading > 0, loading < 0
    has_floor = np.bincount(piece, (rising & below) | (falling & above)) > 0
    has_ceiling = np.bincount(piece, (rising & above) | (falling & below)) > 0
    adrift = np.flatnonzero(~(has_floor & has_ceiling)[piece] & (loading != 0))
    if len(adrift):
        names = dict.fromkeys(map(problem.cells.name, adrift.tolist()))
        raise InputError(
            "With rho fixed at 1 (an intrinsic prior), each connected part of the map (in each "
            "period) has a free level, which needs an observed response that is neither 0 nor the "
            f"maximum. There is none for {first_few(names)}. Drop those areas "
            "with Graph.subgraph, join the parts with Graph.connect_islands(components=True), or "
            "use a Leroux prior with rho estimated or fixed below 1."
        )
