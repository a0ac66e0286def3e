"""Spatial models, under the names that CARBayes gives them."""

from .models.bym import CARbym
from .models.glm import glm
from .models.leroux import CARleroux
from .models.multilevel import CARmultilevel

__all__ = ["CARbym", "CARleroux", "CARmultilevel", "glm"]
