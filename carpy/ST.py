"""Spatio-temporal models, under the names that CARBayesST gives them."""

from .models.anova import CARanova
from .models.autoregressive import CARar
from .models.linear import CARlinear
from .models.sepspatial import CARsepspatial

__all__ = ["CARanova", "CARar", "CARlinear", "CARsepspatial"]
