"""What S.CARadjacency and ST.CARadjacency share: their checks, their run and their report."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError, warn
from ..inputs import checks
from ..results.candidates import CandidateFit, with_candidates
from ..results.draws import Block
from .arguments import Common
from .assembly import Assembly
from .cut_fields import VISITS, CutFields
from .fitting import fit_model
from .grouping import METHODS
from .problem import Problem, prepare

FAMILIES = ("poisson", "binomial")
COEFFICIENT_VARIANCE = 1000.0
AGREEMENT = 0.05  # how far apart any two chains may put a graph's probability
LARGEST_RHO = 1 - 1e-9


def cut_dependence(name: str, value: Any) -> float | None:
    rho = checks.dependence(name, value)
    if rho is not None and not 0 < rho <= LARGEST_RHO:
        raise InputError(
            f"{name} must lie strictly between 0 and 1 here, or be None to estimate it: at 0 the "
            "graph has no effect, and at 1 an area that is cut off has an infinite variance."
        )
    return rho


def prepare_counts(formula: str, common: Common, W: Any, **panel: Any) -> Problem:
    """With the thesis's prior for the coefficients."""
    problem = prepare(formula, common, W, families=FAMILIES, **panel)
    if common.get("prior_var_beta") is None:
        problem.prior_precision = np.full_like(problem.prior_precision, 1 / COEFFICIENT_VARIANCE)
    return problem


def fit_cut_fields(
    name: str,
    structure: str,
    fields: CutFields,
    assemble: Callable[[Assembly], None],
    blocks: Sequence[str],
) -> CandidateFit:
    doubts = partial(_doubts, fields)
    fit = fit_model(name, structure, fields.problem, assemble, blocks, doubts=doubts)
    frequencies = fields.frequencies(fit.blocks)
    del fit.blocks[VISITS]
    drawn = fit.blocks["candidate"]
    leaders = [
        group.candidates.leader[group.options.graphs[drawn.values[:, :, g].astype(int)]]
        for g, group in enumerate(fields.groups)
    ]
    fit.blocks["candidate"] = replace(drawn, values=np.stack(leaders, axis=2).astype(float))

    sets = [group.candidates for group in fields.groups]
    probabilities = [each.mean(axis=0) for each in frequencies]
    gaps = [{"chain_gap": np.ptp(each, axis=0)} for each in frequencies]
    result = with_candidates(fit, sets, probabilities, gaps, varying=len(sets) > 1)
    for g, (each, probability) in enumerate(zip(sets, probabilities, strict=True)):
        result.notes.append(
            f"The likeliest graph{_when(fields, g)} has probability {probability.max():.2f}: "
            f"{each.name(int(probability.argmax()))}."
        )
    result.notes.append(
        f"{_compared(fields)} differ on a graph's probability by up to "
        f"{result.tables['candidates']['chain_gap'].max():.3f}."
    )
    add_cautions(result)
    return result


def add_cautions(fit: CandidateFit) -> None:
    """For clusters made from the responses. A report that hides counts shows these notes too."""
    if not fit.tables["candidates"]["method"].isin(list(METHODS)).any():
        return
    fit.notes.append(
        "The clusters were made from these responses, so they may be noise, and the intervals may "
        "be too narrow."
    )
    n_areas = len(fit.observations.cells.area_ids)
    labels = fit.tables["clusters"]["cluster"].to_numpy().reshape(-1, n_areas)
    # fmax passes over missing responses. Static clusters span all the periods.
    most_cases = np.fmax.reduce(fit.observations.response.reshape(len(labels), -1, n_areas), axis=1)
    highest = (labels == labels.max(axis=1, keepdims=True)) & (labels > 1)
    if (highest & (most_cases == 0)).any():
        fit.notes.append(
            "The highest cluster includes areas with no cases, whose risks may be overstated: a "
            "count of 0 is clustered as 0.5, which is high where fewer cases are expected. Merge "
            "areas or periods, or use a model without clusters."
        )
        warn(fit.notes[-1])


def _when(fields: CutFields, group: int) -> str:
    periods = fields.problem.cells.periods
    if periods is None or len(fields.groups) == 1:
        return ""
    return f" in {periods[group]}".removesuffix(" 00:00:00")


def _compared(fields: CutFields) -> str:
    return "The chains" if fields.problem.settings.n_chains > 1 else "The chain's two halves"


def _doubts(fields: CutFields, blocks: Mapping[str, Block]) -> list[str]:
    joint = fields.proposal == "joint"
    gaps = [np.ptp(each, axis=0) for each in fields.frequencies(blocks)]
    g = int(np.argmax([gap.max() for gap in gaps]))
    if gaps[g].max() > AGREEMENT:
        name = fields.groups[g].candidates.name(int(gaps[g].argmax()))
        return [
            f"{_compared(fields)} disagree on the candidates: their probabilities for {name}"
            f"{_when(fields, g)} differ by {gaps[g].max():.2f}, and the target is {AGREEMENT}."
            + ("" if joint else " Use proposal='joint'.")
        ]
    if not joint and fields.problem.settings.n_chains == 1 and fields.n_graphs > len(gaps):
        return [
            f"Under proposal={fields.proposal!r} a chain can stay on one candidate for good, and "
            "a single chain cannot show that. Use several chains, or proposal='joint'."
        ]
    return []
