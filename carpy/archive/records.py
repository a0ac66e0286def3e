"""The fixed list of carpy's own objects that a file may hold.

Files hold the names on the left, so those never change or go. If a class moves, change its entry;
if it gains a field, give the field a default, so that older files still make one.
"""

from __future__ import annotations

import dataclasses
from functools import cached_property
from importlib import import_module
from typing import Any

from ..errors import InputError

RECORDS = {
    "fit": "results.fit.Fit",
    "multivariate fit": "results.multivariate.MultivariateFit",
    "ridge fit": "results.ridge.RidgeFit",
    "class fit": "results.classes.ClassFit",
    "trend fit": "results.trends.TrendFit",
    "candidate fit": "results.candidates.CandidateFit",
    "block": "results.draws.Block",
    "summary row": "results.draws.SummaryRow",
    "cells": "inputs.cells.Cells",
    "observations": "inputs.observations.Observations",
    "poisson": "families.standard.Poisson",
    "binomial": "families.standard.Binomial",
    "gaussian": "families.standard.Gaussian",
    "negative binomial": "families.negative_binomial.NegativeBinomial",
    "zero-inflated poisson": "families.zero_inflated.ZeroInflatedPoisson",
    "gaussian by outcome": "families.multivariate.OutcomeGaussian",
    "multinomial": "families.multinomial.Multinomial",
}
_NAMES = {f"carpy.{place}": name for name, place in RECORDS.items()}


def record_name(cls: type) -> str | None:
    return _NAMES.get(f"{cls.__module__}.{cls.__qualname__}")


def record_fields(value: Any) -> dict[str, Any]:
    if dataclasses.is_dataclass(value):
        return {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}
    return {
        name: item
        for name, item in vars(value).items()
        if not isinstance(getattr(type(value), name, None), cached_property)
    }


def make_record(name: str, fields: dict[str, Any]) -> Any:
    if name not in RECORDS:
        raise InputError(f"It holds a {name!r}, which this version does not know. Upgrade carpy.")
    module, _, attribute = RECORDS[name].rpartition(".")
    cls: Any = getattr(import_module(f"carpy.{module}"), attribute)
    if not dataclasses.is_dataclass(cls):
        record = object.__new__(cls)
        vars(record).update(fields)
        return record
    unknown = sorted(set(fields) - {field.name for field in dataclasses.fields(cls)})
    if unknown:
        raise InputError(f"Its {name} has {unknown[0]!r}, new since this version. Upgrade carpy.")
    return cls(**fields)  # type: ignore[operator]
