"""Spatial models, under the names that CARBayes gives them."""

from .models.adjacency import CARadjacency
from .models.bym import CARbym
from .models.bym2 import CARbym2
from .models.dissimilarity import CARdissimilarity
from .models.glm import glm
from .models.kmeans import CARkmeans
from .models.leroux import CARleroux
from .models.localised import CARlocalised
from .models.multilevel import CARmultilevel
from .models.rab import RAB

__all__ = [
    "RAB",
    "CARadjacency",
    "CARbym",
    "CARbym2",
    "CARdissimilarity",
    "CARkmeans",
    "CARleroux",
    "CARlocalised",
    "CARmultilevel",
    "glm",
]
