"""Space-time models of several outcomes, under the names that CARBayesST gives them."""

from .models.multivariate import CARar

__all__ = ["CARar"]
