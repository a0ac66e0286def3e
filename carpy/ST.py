"""Spatio-temporal models, under the names that CARBayesST gives them."""

from .models.autoregressive import CARar

__all__ = ["CARar"]
