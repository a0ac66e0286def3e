"""A Leroux field in each period, on a graph that the chains choose among candidates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._ext.cut_choice import Choice, NeighbourStep, PieceStep, WholeFieldStep
from .._ext.cut_field import CutGraph, Integrator
from .._ext.cut_periods import CutPeriod
from .._ext.edge_field import EdgeField
from .._ext.effects import Structure
from .._ext.hyperparameters import LerouxStep
from .._ext.period_fields import PeriodEffect
from .._ext.separate import PeriodLevel
from .._ext.sweeps import SiteSweep
from .._ext.views import FamilyWindow
from ..graph.elimination import Elimination
from ..results.candidates import CandidateSet
from ..results.draws import Block
from ..results.patches import label_patches
from ..sampling.memory import require_memory
from .assembly import Assembly
from .cut_moves import Options
from .cut_survey import Survey, Target, share_coefficients
from .edge_field import graph_with_edges
from .period_fields import PeriodPlan
from .problem import Problem

VISITS = "visits"  # running counts, which use the moves between stored draws too
_INFORMATION_FOR_A_LEVEL = 10.0  # about that many cases
_MULTIPLICATIONS_PER_AREA = 64  # of a factorisation, in the time of one sweep of the sites
_PANEL_SPACING = 2.5  # keeps an iteration within three times one of ST.CARsepspatial
_SMALL_MAP = 2.0  # an effort below which whole-field steps are frequent, and blocks add nothing
_PIECE_PERIOD = 6
_DOMINANT = 0.69  # a chance of being proposed, at which a graph has nearly all the posterior


@dataclass(frozen=True)
class Group:
    """The periods that share a graph, with what their chains share."""

    periods: range
    candidates: CandidateSet
    options: Options
    survey: Survey
    first_visit: int  # where its graphs start among the counts of visits


@dataclass(frozen=True)
class CutParts:
    """What one chain's fields report: a variance for each period, and a rho for each group."""

    tau2: list[np.ndarray]
    rho: list[np.ndarray]
    variance_step: Any
    rho_step: Any  # None if rho is fixed


class CutFields:
    """`sets` has one set of candidates for all the periods, or one for each."""

    def __init__(
        self,
        problem: Problem,
        sets: Sequence[CandidateSet],
        rho: float | None,
        prior_tau2: tuple[float, float],
        proposal: str,
        trend: Any = None,
    ) -> None:
        graph, n_periods = graph_with_edges(problem), problem.cells.n_periods
        self.problem, self.rho, self.proposal = problem, rho, proposal
        self.elimination = Elimination(graph)
        self.effort = 0.8 + self.elimination.cost / (_MULTIPLICATIONS_PER_AREA * len(graph))
        self.weights = np.ascontiguousarray(graph.edge_positions[2], dtype=float)
        self.plans = [
            PeriodPlan(problem, t, problem.lattice, rho, prior_tau2) for t in range(n_periods)
        ]
        # A level moves with the field where something absorbs it and the data pin it down.
        self.absorbed = (trend or self.plans[0]).level_directions is not None
        information = problem.start.weight.reshape(n_periods, -1).sum(axis=1)
        self.level_is_free = (self.absorbed & (information > _INFORMATION_FOR_A_LEVEL)).astype(
            np.intc
        )

        span = n_periods // len(sets)
        sizes = [len(each.leader) for each in sets]
        require_memory(
            3 * 8 * sum(sizes) * span * len(graph),
            f"Preparing {sum(sizes):,} candidate graphs",
            "Lower K, or use fewer methods.",
        )
        integrator = Integrator(self.elimination, self.weights)
        self.groups = []
        for g, each in enumerate(sets):
            periods = range(g * span, (g + 1) * span)
            free = self.level_is_free[periods.start : periods.stop]
            labels = label_patches(graph, each.labels[each.leader])[:, problem.lattice.order] - 1
            labels = np.ascontiguousarray(labels, dtype=np.intc)
            survey = Survey(Target(problem, integrator, periods, free, rho, prior_tau2), labels)
            options = Options.of(each, proposal)
            self.groups.append(Group(periods, each, options, survey, sum(sizes[:g])))
        self.n_graphs = sum(sizes)
        if len(sets) > 1:
            log_priors = [np.log(each.graph_weights) for each in sets]
            share_coefficients(problem, [group.survey for group in self.groups], log_priors)

    def add(self, chain: Assembly, trend: Any = None) -> CutParts:
        """The fields and their moves. They report "phi", "candidate" and the counts of visits."""
        state, size = chain.state, self.problem.lattice.n_areas
        values = state.variable(np.zeros((len(self.plans), size)))
        choices = state.variable([self._start(chain, group) for group in self.groups])
        visits = state.variable(np.zeros(self.n_graphs))
        graph = CutGraph(state, self.elimination, self.weights)
        tau2, rho, moves = [], [], []
        for g, group in enumerate(self.groups):
            fields = [self._add_period(chain, t, values[t], trend) for t in group.periods]
            periods = [
                CutPeriod(state, field, graph, self.elimination, t * size, self.level_is_free[t])
                for t, field in zip(group.periods, fields, strict=True)
            ]
            labels, options = group.survey.labels, group.options
            choice = Choice(
                state,
                graph,
                periods,
                labels,
                options.graphs,
                options.log_prior,
                choices[g : g + 1],
                visits[group.first_visit : group.first_visit + len(labels)],
                fields[0].effect.rho_array[0],
            )
            moves.append(self._add_moves(chain, group, choice))
            tau2 += [field.effect.tau2_array for field in fields]
            rho.append(fields[0].effect.rho_array)

        in_time = self.problem.cells.periods is not None
        order = np.ravel(size * np.arange(len(values))[:, None] + self.problem.lattice.position)
        chain.field("phi", values, order, ("time", "area") if in_time else ("area",))
        dims = ("time",) if len(choices) > 1 else ("choice",)
        chain.field("candidate", choices, np.arange(len(choices)), dims)
        chain.field(VISITS, visits, np.arange(self.n_graphs), ("graph",))
        whole, jumps = zip(*moves, strict=True)
        chain.accept |= {"phi": Pooled(whole), "W": Pooled([s for steps in jumps for s in steps])}
        dependence = Pooled([step.dependence for step in whole]) if self.rho is None else None
        return CutParts(tau2, rho, Pooled([step.variances for step in whole]), dependence)

    def _start(self, chain: Assembly, group: Group) -> int:
        """Chains start on different graphs, as far as there are enough."""
        number = chain.rng.bit_generator.seed_seq.spawn_key[-1]  # type: ignore[attr-defined]
        rng = np.random.default_rng([self.problem.settings.seed, group.periods.start])
        graphs = rng.permutation(len(group.survey.labels))
        return int(np.argmax(group.options.graphs == graphs[number % len(graphs)]))

    def _add_period(self, chain: Assembly, period: int, values: np.ndarray, trend: Any) -> Any:
        """One field, with the moves that are made at every iteration."""
        state, plan, lattice = chain.state, self.plans[period], self.problem.lattice
        level = None
        if trend is not None and trend.level is not None:
            level = PeriodLevel(state, trend, np.full(trend.n_sites, period, np.intc))
        structure = Structure(state, lattice.adjacency, lattice.degrees, mutable=True)
        whole = plan.create(chain, level=level, structure=structure)
        window = FamilyWindow(chain.family, period * len(values), len(values))
        effect = PeriodEffect(state, whole, window, plan.own_cells, values)
        if self.absorbed and self.effort < _SMALL_MAP:
            chain.steps.append(SiteSweep(state, effect, lattice.sites.colour_starts))
        else:
            plan.add_sweeps(chain, effect)
        chain.steps.append(LerouxStep(state, effect, *plan.conditional, None))
        return EdgeField(state, effect, self.elimination, *plan.conditional)

    def _add_moves(self, chain: Assembly, group: Group, choice: Any) -> tuple[Any, list[Any]]:
        """The step that moves whole fields, and those that count the moves between graphs."""
        chances = group.options.chances(group.survey.log_evidence)
        n_jumps = 0 if self.proposal != "joint" else 1 if chances.max() > _DOMINANT else 3
        step = WholeFieldStep(
            chain.state,
            choice,
            chain.coefficients,
            group.survey,
            self.rho is None,
            chances,
            n_jumps,
            len(self.problem.cells),
        )
        step.period = self.period(n_jumps)
        others = [NeighbourStep(chain.state, choice, move) for move in group.options.neighbours]
        chain.steps += [step, *others]
        if self.absorbed:
            chain.steps.append(PieceStep(chain.state, choice))
            chain.steps[-1].period = _PIECE_PERIOD
        return step, others or [step.jumps]

    def period(self, n_jumps: int) -> int:
        """Iterations between whole-field steps, which in a panel take about half of the time."""
        return round((5 + n_jumps) * self.effort * (_PANEL_SPACING if len(self.plans) > 1 else 1))

    def frequencies(self, blocks: Mapping[str, Block]) -> list[np.ndarray]:
        """For each group, (chains, graphs) counts of visits. One chain gives its two halves."""
        running, stored = blocks[VISITS].values, blocks["candidate"].values
        last = running.shape[1] - 1
        spans = [(0, last)] if len(running) > 1 else [(0, last // 2), (last // 2, last)]
        counts = np.concatenate([running[:, b].astype(float) - running[:, a] for a, b in spans])
        firsts = np.concatenate([stored[:, a] for a, _ in spans]).astype(int)
        result = []
        for g, group in enumerate(self.groups):
            own = counts[:, group.first_visit : group.first_visit + len(group.survey.labels)]
            # The first stored draw counts too, so that the shortest run has a visit.
            own[np.arange(len(own)), group.options.graphs[firsts[:, g]]] += 1
            result.append(own / own.sum(axis=1, keepdims=True))
        return result


class Pooled:
    """The mean acceptance rate of several steps."""

    def __init__(self, steps: Sequence[Any]) -> None:
        self.steps = steps

    @property
    def acceptance(self) -> float:
        return float(np.mean([step.acceptance for step in self.steps]))
