"""Likelihoods, as the models and the results see them. A new one is listed here."""

from .base import Likelihood
from .negative_binomial import NegativeBinomial
from .standard import Binomial, Gaussian, Poisson
from .zero_inflated import ZeroInflatedPoisson

FAMILIES: dict[str, type[Likelihood]] = {
    family.name: family
    for family in (Poisson, Binomial, Gaussian, NegativeBinomial, ZeroInflatedPoisson)
}

__all__ = ["FAMILIES", "Likelihood"]
