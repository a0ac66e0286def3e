"""Run R again and store its results: python -m tests.references.refresh [case ...]

Needs R with CARBayes and CARBayesST. With no names it runs the cases that are absent or stale.
"""

import argparse
import json

from r_compat.digest import Digest, rounded
from r_compat.exact import run_exact
from r_compat.run import run

from .cases import CASES, STORED, stored

DRAWS = 2000


def is_current(name):
    return (STORED / f"{name}.json").exists() and stored(name)["call"] == CASES[name].fingerprint()


def refresh(name):
    case = CASES[name]
    call = case.call()
    if call.function.is_sampled:
        burnin = case.iterations // 6
        length = {"burnin": burnin, "n_sample": case.iterations}
        fit = run(call.changed(length | {"thin": max((case.iterations - burnin) // DRAWS, 1)}))
        numbers = Digest.of(fit).to_json()
    else:
        numbers = rounded(run_exact(call)[1])
    entries = {"call": case.fingerprint(), **numbers}
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
    (STORED / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    print(f"{name}: {numbers['cpu_seconds']:.0f} s, ESS {numbers.get('lowest_ess')}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=", ".join(CASES))
    parser.add_argument("--all", action="store_true", help="every case, current or not")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(unknown)}")
    for name in options.cases or [n for n in CASES if options.all or not is_current(n)]:
        refresh(name)


if __name__ == "__main__":
    main()
