"""The bridge between carpy and R's CARBayes and CARBayesST.

`run_in_r`, `cross_validate` and `to_r` start R, through rpy2. `read_r` and `write_r` need no R.
"""

from .errors import RError, RUnavailable
from .examples import carbayes_data
from .export import to_r, write_r
from .files import read_r
from .fit import RFit
from .report import Report
from .result import RidgeResult, RResult
from .run import run_in_r
from .session import why_unavailable
from .validate import cross_validate

__all__ = [
    "RError",
    "RFit",
    "RResult",
    "RUnavailable",
    "Report",
    "RidgeResult",
    "carbayes_data",
    "cross_validate",
    "read_r",
    "run_in_r",
    "to_r",
    "why_unavailable",
    "write_r",
]
