"""Spatial models, under the names that CARBayes gives them."""

from .models.leroux import CARleroux

__all__ = ["CARleroux"]
