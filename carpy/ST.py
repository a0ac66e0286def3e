"""Spatio-temporal models, under the names that CARBayesST gives them."""

from .models.adaptive import CARadaptive
from .models.adjacency_in_time import CARadjacency
from .models.anova import CARanova
from .models.autoregressive import CARar
from .models.boundary import CARboundary
from .models.cluster import CARcluster
from .models.clustrends import CARclustrends
from .models.estimated_graph import CARgraph
from .models.linear import CARlinear
from .models.localised_in_time import CARlocalised
from .models.sepspatial import CARsepspatial

__all__ = [
    "CARadaptive",
    "CARadjacency",
    "CARanova",
    "CARar",
    "CARboundary",
    "CARcluster",
    "CARclustrends",
    "CARgraph",
    "CARlinear",
    "CARlocalised",
    "CARsepspatial",
]
