"""The calls whose results in R are stored. A model with a counterpart in R adds a line here."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from r_compat.call import Call
from r_compat.catalogue import FUNCTIONS
from r_compat.digest import Digest, rounded
from r_compat.exact import compare_exact
from r_compat.validate import compare_with

from .data import SOURCES

STORED = Path(__file__).with_name("stored")
RUN = {"seed": 1, "verbose": False}


@dataclass(frozen=True)
class Case:
    function: str
    source: str
    arguments: dict
    iterations: int  # of R's run
    verdict: str  # or several, joined by |

    def call(self):
        arguments = SOURCES[self.source]() | self.arguments
        if self.function == "W.estimate":
            data = arguments.pop("data").set_index(arguments.pop("area"))
            arguments["spdata"] = data[arguments["spdata"]]
        if "W" not in FUNCTIONS[self.function].arguments:
            del arguments["W"]
        return Call.of(self.function, None, arguments | RUN)

    def fingerprint(self):
        """Changes with the call or with its data, which would make R's results stale."""
        source = SOURCES[self.source]()
        numbers = source["data"].select_dtypes("number").fillna(-1)
        used = [name for name in numbers if name in str(self.arguments)]
        total = (np.arange(1, len(numbers) + 1) @ numbers[used].to_numpy(dtype=float)).sum()
        call = json.loads(json.dumps({"function": self.function, **self.arguments}))
        return call | {"source": self.source, "edges": source["W"].n_edges, "sum": rounded(total)}


def case(function, source, family, formula, iterations=24_000, verdict="agrees", **arguments):
    model = {"formula": formula, "family": family} if formula else {}
    return Case(function, source, model | arguments, iterations, verdict)


ONE, ROWS, PANEL = "lattice", "lattice rows", "lattice panel"
COUNT = "count ~ offset(log(expected)) + x"
GAPPY = "gappy ~ offset(log(expected)) + x"
STEPPED = "stepped ~ offset(log(expected))"
SIDS = "deaths ~ offset(log(expected)) + nonwhite_share"
HOMICIDES = "homicides ~ offset(log(expected)) + deprivation"

# On these small maps the difference is of about the size of the tolerance.
SLIGHT = "agrees|known difference: covariance dimension"
CLASSES = "known difference: centring within classes"

CASES = {
    "leroux_poisson": case("S.CARleroux", "North Carolina", "poisson", SIDS),
    "leroux_binomial": case("S.CARleroux", ONE, "binomial", "cases ~ x", trials="n"),
    "leroux_gaussian": case(
        "S.CARleroux", "Georgia", "gaussian", "log(poverty) ~ rural + poly(black, 2)", 48_000
    ),
    "leroux_intrinsic": case("S.CARleroux", ONE, "poisson", GAPPY, rho=1, prior_tau2=(2, 0.1)),
    "leroux_uneven": case(
        "S.CARleroux",
        "St Louis 1988-93",
        "poisson",
        "homicides ~ offset(log(expected))",
        48_000,
        "known difference: uneven information",
    ),
    "ar1_uneven": case("ST.CARar", "St Louis", "poisson", HOMICIDES, 36_000, "R has not converged"),
    "ar1_poisson": case("ST.CARar", PANEL, "poisson", GAPPY, 12_000),
    "ar1_gaussian": case("ST.CARar", PANEL, "gaussian", "level ~ x"),
    "ar2_binomial": case("ST.CARar", PANEL, "binomial", "cases ~ x", trials="n", AR=2),
    "glm_binomial": case(
        "S.glm", ONE, "binomial", "cases ~ x + factor(wealth > 0.5)", 12_000, trials="n"
    ),
    "glm_gaussian": case("S.glm", "Georgia", "gaussian", "graduates ~ rural * foreign_born", 2400),
    "bym_binomial": case(
        "S.CARbym",
        ONE,
        "binomial",
        "cases ~ x",
        36_000,
        trials="n",
        prior_tau2=(3, 0.2),
        prior_sigma2=(3, 0.1),
    ),
    "multilevel_poisson": case("S.CARmultilevel", ROWS, "poisson", GAPPY, 60_000),
    "linear_gaussian": case(
        "ST.CARlinear", PANEL, "gaussian", "level ~ x", 9000, prior_tau2=(3, 0.3)
    ),
    "anova_poisson": case("ST.CARanova", PANEL, "poisson", COUNT, 12_000),
    "sepspatial_poisson": case("ST.CARsepspatial", PANEL, "poisson", COUNT, 12_000),
    "leroux_zip": case(
        "S.CARleroux",
        "North Carolina",
        "zip",
        SIDS,
        18_000,
        formula_omega="~ 1",
        prior_var_delta=[1],
        prior_tau2=(3, 0.3),
        verdict="known difference: zip criteria",
    ),
    "rab_binomial": case("S.RAB", ONE, "binomial", "cases ~ 1", trials="n", V="level"),
    "rab_covariate": case(
        "S.RAB", ONE, "poisson", GAPPY, V="level", verdict="known difference: penalty grid"
    ),
    "glm_zip": case(
        "S.glm", ROWS, "zip", "zeros ~ offset(log(expected)) + x", 15_000, formula_omega="~ x"
    ),
    "glm_multinomial": case("S.glm", ONE, "multinomial", "cbind(a, b, c) ~ x", 6000, trials="n"),
    "mvs_poisson": case(
        "MVS.CARleroux",
        ONE,
        "poisson",
        "cbind(gappy, count2) ~ offset(log(expected)) + x",
        18_000,
        SLIGHT,
    ),
    "mvst_binomial": case(
        "MVST.CARar", PANEL, "binomial", "cbind(cases, b) ~ x", 9000, SLIGHT, trials="n"
    ),
    "dissimilarity_poisson": case("S.CARdissimilarity", ONE, "poisson", STEPPED, 6000, Z="wealth"),
    "adaptive_poisson": case(
        "ST.CARadaptive",
        PANEL,
        "poisson",
        STEPPED,
        2400,
        "known difference: adaptive weights|R has not converged",
    ),
    "localised_poisson": case("S.CARlocalised", ONE, "poisson", STEPPED, 6000, CLASSES, G=2),
    "stlocalised_poisson": case("ST.CARlocalised", PANEL, "poisson", STEPPED, 2400, CLASSES, G=2),
    "clustrends_poisson": case(
        "ST.CARclustrends",
        PANEL,
        "poisson",
        "count ~ offset(log(expected))",
        1800,
        "known difference: coupled chains",
        trends=["Constant", "LD", "LI"],
    ),
    "remove_edges": case("W.estimate", "Georgia", None, None, spdata="poverty"),
    "add_and_remove_edges": case("W.estimate", ONE, None, None, spdata="level", add=True),
}


def stored(name):
    return json.loads((STORED / f"{name}.json").read_text())


def compare(call, numbers):
    """carpy's fit of a call, against R's stored numbers."""
    if call.function.is_sampled:
        return compare_with(call.changed({"max_sample": 20_000}), Digest.from_json(numbers))
    return compare_exact(call, numbers)
