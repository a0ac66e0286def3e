"""Write the table in docs/validation.md: python -m tests.references.table [case ...]

Fits every case with carpy and compares it with R's stored results, so R is not needed. The Glasgow
cases need CARPY_SHARED_DIR. Rows that are not refitted stay as they are.
"""

import argparse
import re
import warnings
from pathlib import Path

import numpy as np

import carpy
from r_compat.call import Call
from r_compat.catalogue import FUNCTIONS

from ..support import shared
from .cases import CASES, RUN, compare, stored

PAGE = Path(__file__).parents[2] / "docs" / "validation.md"
COLUMNS = (
    *("Function", "Case", "Data", "Gap, SD", "Gap, MCSE", "Fitted", "DIC", "R's ESS", "Verdict"),
)
TABLE = re.compile(r"^\| Function \| Case .*\n(?:\|.*\n)*", re.M)


def comparisons():
    """For each row's key, (data, case): a function that gives the call and R's numbers."""
    found = {
        (case.source, name): lambda case=case, name=name: (case.call(), stored(name))
        for name, case in CASES.items()
    }
    if (shared.SHARED / "reference" / "cases.json").exists():
        for name, case in shared.cases().items():
            found["Glasgow", name] = lambda case=case, name=name: (
                Call.of(case["function"], None, shared.case_arguments(name) | RUN),
                shared.reference(name),
            )
    return found


def row(data, name, report):
    parameters, overall = report.parameters, report.overall["difference"]
    if len(parameters):
        numbers = [
            f"{np.nanmax(parameters['difference_sd'].abs()):.2f}",
            f"{np.nanmax(parameters['difference_mcse'].abs()):.1f}",
            f"{overall['fitted values']:.2f}",
            f"{overall['DIC']:+.1f}",
            f"{parameters['ess_R'].min():.0f}",
        ]
    else:
        numbers = ["", "", f"{overall.iloc[-1]:.2g}", "", ""]
    return [report.function, name, data, *numbers, report.verdict]


def read_rows():
    lines = TABLE.search(PAGE.read_text(encoding="utf-8"))[0].splitlines()[2:]
    rows = [[cell.strip() for cell in line[1:-1].split("|")] for line in lines]
    return {(cells[2], cells[1]): cells for cells in rows}


def write_rows(rows):
    order = sorted(FUNCTIONS, key=lambda name: ("ST." in name, name[0] != "S", name))
    body = sorted(rows.values(), key=lambda r: (order.index(r[0]), r[2] != "Glasgow", r[1]))
    rule = ["---"] * 3 + ["--:"] * 5 + ["---"]
    table = "".join(f"| {' | '.join(cells)} |\n" for cells in [COLUMNS, rule, *body])
    PAGE.write_text(TABLE.sub(lambda _: table, PAGE.read_text(encoding="utf-8")), encoding="utf-8")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="refit only these")
    parser.add_argument("--absent", action="store_true", help="refit only the cases with no row")
    options = parser.parse_args()
    available = comparisons()
    if unknown := set(options.cases) - {name for _, name in available}:
        parser.error(f"no such case: {', '.join(unknown)}")
    rows = {key: r for key, r in read_rows().items() if key in available or key[0] == "Glasgow"}
    warnings.simplefilter("ignore", carpy.CarpyWarning)
    for (data, name), load in available.items():
        if (options.cases and name not in options.cases) or (
            options.absent and (data, name) in rows
        ):
            continue
        report = compare(*load())
        rows[data, name] = row(data, name, report)
        write_rows(rows)
        print(f"{name}, {data}: {report.verdict}. {report.reason}", flush=True)


if __name__ == "__main__":
    main()
