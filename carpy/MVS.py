"""Spatial models of several outcomes, under the names that CARBayes gives them."""

from .models.multivariate import CARleroux

__all__ = ["CARleroux"]
