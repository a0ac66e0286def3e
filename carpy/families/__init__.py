"""Likelihoods, as the models and the results see them. A new one is listed here."""

from .base import Likelihood
from .standard import Binomial, Gaussian, Poisson

FAMILIES: dict[str, type[Likelihood]] = {
    family.name: family for family in (Poisson, Binomial, Gaussian)
}

__all__ = ["FAMILIES", "Likelihood"]
