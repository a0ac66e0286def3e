"""Every function, argument and family of CARBayes 6.1.1 and CARBayesST 4.0 is here, and runs."""

import inspect

import numpy as np
import pytest

import carpy
from carpy.cli.call import models

from .support.maps import awkward_graph, family_arguments, panel

BGP, BP = "binomial gaussian poisson", "binomial poisson"
ALL = "formula family data trials verbose"
MCMC = f"{ALL} burnin n.sample thin prior.mean.beta prior.var.beta"
CHAINS = f"{MCMC} n.chains n.cores MALA"
ZIP = "formula.omega prior.mean.delta prior.var.delta"
SIGMA = "prior.Sigma.df prior.Sigma.scale"
IN_R = {
    "S.glm": (f"{BGP} multinomial zip", f"{CHAINS} {ZIP} prior.nu2"),
    "S.CARleroux": (f"{BGP} zip", f"{CHAINS} {ZIP} W prior.nu2 prior.tau2 rho"),
    "S.CARbym": (f"{BP} zip", f"{CHAINS} {ZIP} W prior.tau2 prior.sigma2"),
    "S.CARdissimilarity": (BGP, f"{CHAINS} W Z W.binary prior.nu2 prior.tau2"),
    "S.CARlocalised": (BP, f"{CHAINS} W G prior.tau2 prior.delta"),
    "S.CARmultilevel": (BGP, f"{CHAINS} W ind.area prior.nu2 prior.tau2 rho"),
    "S.RAB": (BGP, f"{ALL} W V nlambda"),
    "MVS.CARleroux": (f"{BGP} multinomial", f"{CHAINS} {SIGMA} W prior.nu2 rho"),
    "ST.CARlinear": (
        BGP,
        f"{CHAINS} W prior.mean.alpha prior.var.alpha prior.nu2 prior.tau2 rho.slo rho.int",
    ),
    "ST.CARanova": (BGP, f"{CHAINS} W interaction prior.nu2 prior.tau2 rho.S rho.T"),
    "ST.CARsepspatial": (BP, f"{CHAINS} W prior.tau2 rho.S rho.T"),
    "ST.CARar": (BGP, f"{CHAINS} W AR prior.nu2 prior.tau2 rho.S rho.T"),
    "ST.CARadaptive": (BGP, f"{MCMC} MALA W prior.nu2 prior.tau2 rho epsilon"),
    "ST.CARlocalised": (BP, f"{CHAINS} W G prior.delta prior.tau2"),
    "ST.CARclustrends": (
        BP,
        f"{MCMC} W trends changepoint knots prior.mean.gamma prior.var.gamma prior.lambda "
        "prior.tau2 Nchains",
    ),
    "MVST.CARar": (BGP, f"{CHAINS} {SIGMA} W AR prior.nu2 rho.S rho.T"),
}
TOOLS_IN_R = {
    "W.estimate": "W spdata add remove remove_first",
    "highlight.borders": "border.locations sfdata",
}
NB = "negative_binomial"
BEYOND_R = {
    **dict.fromkeys(["S.glm", "S.CARleroux", "S.CARbym", "S.CARmultilevel", "ST.CARar"], NB),
    **dict.fromkeys(["S.CARdissimilarity", "ST.CARlinear", "ST.CARanova", "ST.CARadaptive"], NB),
    **dict.fromkeys(["ST.CARsepspatial", "ST.CARclustrends"], f"gaussian {NB}"),
    **dict.fromkeys(["S.CARlocalised", "ST.CARlocalised"], "gaussian"),
    "S.CARbym2": f"{BP} zip {NB}",
    "ST.CARgraph": BGP,
    "ST.CARboundary": BGP,
    **dict.fromkeys(["ST.CARcluster", "S.CARkmeans", "S.CARadjacency", "ST.CARadjacency"], BP),
}
PAIRS = [(name, family) for name, (families, _) in IN_R.items() for family in families.split()]
PAIRS += [(name, family) for name, families in BEYOND_R.items() for family in families.split()]
OWN_ARGUMENTS = {"G": 3, "Z": "x", "V": "before", "M": 5, "K": 3, "trends": ["Constant", "LI"]}
GRAPH = awkward_graph()


def not_accepted(function, r_arguments):
    return set(r_arguments.replace(".", "_").split()) - set(inspect.signature(function).parameters)


@pytest.mark.parametrize("name", IN_R)
def test_every_argument_of_a_model_is_accepted(name):
    assert not_accepted(models()[name], IN_R[name][1]) == set()


@pytest.mark.parametrize("name", TOOLS_IN_R)
def test_every_argument_of_a_tool_is_accepted(name):
    assert not_accepted(getattr(carpy, name.replace(".", "_")), TOOLS_IN_R[name]) == set()


def test_no_model_is_left_out_below():
    assert {name for name, _ in PAIRS} == set(models())


def call(name, family):
    """A disconnected map with an island, string IDs, and a missing response in row 2."""
    accepted = inspect.signature(models()[name]).parameters
    n_periods = 4 if "time" in accepted or name == "S.CARmultilevel" else 1
    data, other = panel(GRAPH, n_periods), panel(GRAPH, n_periods, seed=1)
    column = family if family in data else "poisson"
    data["second"] = np.minimum(other[column], data.n)
    data["before"] = data.x + other.x / 2
    data["total"] = data.poisson + data.binomial + data.second
    data.loc[2, ["poisson", "binomial", "gaussian"]] = np.nan
    given = family_arguments(column) | {"family": family}
    if family == "multinomial":
        given |= {"formula": "cbind(poisson, binomial, second) ~ x", "trials": "total"}
    elif family == "zip":
        given["formula_omega"] = "~ 1"
        data.loc[[5, 9], "poisson"] = 0
    elif name.startswith("MV"):
        given["formula"] = given["formula"].replace(family, f"cbind({family}, second)")
    given |= {"data": data, "W": GRAPH, "area": "id", "time": "year", **OWN_ARGUMENTS}
    given |= {"burnin": 100, "n_sample": 250, "n_chains": 2, "seed": 1, "verbose": False}
    return {key: value for key, value in given.items() if key in accepted}, column


@pytest.mark.filterwarnings("ignore::carpy.CarpyWarning")
@pytest.mark.parametrize(("name", "family"), PAIRS)
def test_shuffled_rows_a_disconnected_map_and_missing_responses(name, family):
    arguments, column = call(name, family)
    data = arguments["data"].sample(frac=1, random_state=1)
    fit = models()[name](**arguments | {"data": data})
    assert fit.fitted_values.index.equals(data.index)
    fitted = np.reshape(fit.fitted_values.to_numpy(), (len(data), -1))[:, 0]
    assert np.isfinite(fitted).all()
    # Rows that had lost their places would not follow their own responses.
    seen = data[column].notna()
    assert np.corrcoef(fitted[seen], data[column][seen])[0, 1] > 0.5
    assert np.isnan(np.ravel(fit.residuals.loc[2])[0])
    assert np.isfinite(fit.risk().estimate).all() and name in str(fit)
