"""The functions of CARBayes and CARBayesST: one entry each."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import carpy
from carpy.errors import InputError, suggestion

_MODEL = "formula family data trials verbose"
_RUN = f"{_MODEL} burnin n.sample thin prior.mean.beta prior.var.beta"
_CHAINS = f"{_RUN} n.chains n.cores MALA"
_CAR = f"{_CHAINS} W prior.tau2"
_ZIP = "formula.omega prior.mean.delta prior.var.delta"
_MULTIVARIATE = f"{_CHAINS} W prior.nu2 prior.Sigma.df prior.Sigma.scale"


@dataclass(frozen=True)
class RFunction:
    name: str
    signature: str  # R's argument names
    described_as: str = ""  # words in a saved fit's `model` that no earlier entry's has
    needs: tuple[str, ...] = ()  # R packages that it uses without importing them

    @property
    def package(self) -> str:
        return "CARBayes" if self.name.startswith(("S.", "MVS.")) else "CARBayesST"

    @property
    def arguments(self) -> dict[str, str]:
        """From carpy's spelling to R's."""
        return {name.replace(".", "_"): name for name in self.signature.split()}

    @property
    def is_temporal(self) -> bool:
        return self.name.startswith(("ST.", "MVST."))

    @property
    def is_sampled(self) -> bool:
        return "n_sample" in self.arguments

    @property
    def in_carpy(self) -> Callable[..., Any]:
        if self.name == "W.estimate":
            return getattr(carpy, "W_estimate")  # noqa: B009
        group, name = self.name.split(".")
        return getattr(getattr(carpy, group), name)


_ENTRIES = (
    RFunction("S.glm", f"{_CHAINS} {_ZIP} prior.nu2", "model - None"),
    RFunction("S.CARmultilevel", f"{_CAR} ind.area prior.nu2 rho", "Multilevel"),
    RFunction("S.CARleroux", f"{_CAR} {_ZIP} prior.nu2 rho", "Leroux CAR"),
    RFunction("S.CARbym", f"{_CAR} {_ZIP} prior.sigma2", "BYM CAR"),
    RFunction("S.CARdissimilarity", f"{_CAR} Z W.binary prior.nu2", "dissimilarity CAR"),
    RFunction("S.CARlocalised", f"{_CAR} G prior.delta", "Localised CAR"),
    RFunction("S.RAB", f"{_MODEL} W V nlambda"),
    RFunction("MVS.CARleroux", f"{_MULTIVARIATE} rho", "Leroux MCAR"),
    RFunction("MVST.CARar", f"{_MULTIVARIATE} AR rho.S rho.T", "Multivariate Autoregressive"),
    RFunction("ST.CARar", f"{_CAR} AR prior.nu2 rho.S rho.T", "model - Autoregressive"),
    RFunction(
        "ST.CARlinear",
        f"{_CAR} prior.mean.alpha prior.var.alpha prior.nu2 rho.slo rho.int",
        "linear time trends",
    ),
    RFunction("ST.CARanova", f"{_CAR} interaction prior.nu2 rho.S rho.T", "temporal main effects"),
    RFunction("ST.CARsepspatial", f"{_CAR} rho.S rho.T", "temporal specific spatial"),
    RFunction("ST.CARadaptive", f"{_RUN} MALA W prior.tau2 prior.nu2 rho epsilon", "Adaptive"),
    RFunction("ST.CARlocalised", f"{_CAR} G prior.delta", "Localised autoregressive"),
    RFunction(
        "ST.CARclustrends",
        f"{_RUN} W trends changepoint knots prior.mean.gamma prior.var.gamma prior.lambda "
        "prior.tau2 Nchains",
        "clustered trend",
        needs=("truncnorm", "gtools"),
    ),
    RFunction("W.estimate", "W spdata add remove remove_first"),
)
FUNCTIONS = {entry.name: entry for entry in _ENTRIES}


def find(function: Any) -> RFunction:
    """By R's name, or by carpy's function."""
    if callable(function):
        for entry in _ENTRIES:
            with suppress(AttributeError):
                if entry.in_carpy is function:
                    return entry
        function = getattr(function, "__name__", function)
    name = "W.estimate" if function == "W_estimate" else function
    if not isinstance(name, str) or name not in FUNCTIONS:
        raise InputError(
            f"{function!r} is not a model of CARBayes or CARBayesST. {suggestion(name, FUNCTIONS)}"
        )
    return FUNCTIONS[name]


def identify(model: str) -> RFunction | None:
    """The function that describes its fit with these words."""
    return next((e for e in _ENTRIES if e.described_as and e.described_as in model), None)
