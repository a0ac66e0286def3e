import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from carpy import InputError
from carpy.inputs.formula import evaluate_formula
from carpy.inputs.standardise import standardising_transform

FROM_R = json.loads((Path(__file__).parent / "data" / "model_matrices.json").read_text())
DATA = pd.DataFrame(FROM_R["data"])


def evaluate(formula, data=DATA, **options):
    return evaluate_formula(formula, data, lambda mask: f"rows {np.flatnonzero(mask)}", **options)


@pytest.mark.parametrize("expected", FROM_R["designs"], ids=lambda design: design["formula"])
def test_columns_and_labels_are_those_of_r(expected):
    design = evaluate(expected["formula"])
    assert design.columns == expected["columns"]
    np.testing.assert_allclose(design.matrix.ravel("F"), expected["values"], rtol=1e-8, atol=1e-9)


def test_offsets_add_up():
    design = evaluate("y ~ offset(log(a)) + b + offset(pm.10)")
    np.testing.assert_allclose(design.offset, np.log(DATA.a) + DATA["pm.10"])


def test_patsy_spellings():
    design = evaluate("np.log(y) ~ C(type, Treatment('flat')) + I(a**2) + Q('my var') + center(b)")
    np.testing.assert_allclose(design.response, np.log(DATA.y))
    expected = [DATA.type == "Semi", DATA.type == "detached", DATA.a**2, DATA["my var"]]
    np.testing.assert_allclose(design.matrix[:, 1:5].T, expected)
    assert design.matrix[:, 5].mean() == pytest.approx(0)


def test_cbind_gives_named_columns():
    design = evaluate("cbind(y, pm.10) ~ offset(cbind(log(a), b))")
    assert design.response_names == ["y", "pm.10"]
    assert design.response.shape == design.offset.shape == (12, 2)


def test_integer_powers_do_not_overflow():
    data = pd.DataFrame({"y": [1, 2], "n": np.array([3_000_000, 5], dtype="int32")})
    assert evaluate("y ~ I(n^3)", data).matrix[0, 1] == 2.7e19


def test_a_missing_response_stays_missing_through_a_comparison():
    data = DATA.assign(y=DATA.y.where(DATA.y != 4))
    for response in ("I(y > 6)", "ifelse(y > 6, 1, 0)", "cbind(y > 6, a)"):
        values = evaluate(f"{response} ~ b", data).response
        assert np.argwhere(np.isnan(values)).ravel()[:1].tolist() == [3]
        assert np.isnan(values).sum() == 1


def test_nullable_columns():
    data = DATA.convert_dtypes()
    data.loc[3, "y"] = pd.NA
    design = evaluate("y ~ a + type + old", data)
    assert np.flatnonzero(np.isnan(design.response)).tolist() == [3]
    np.testing.assert_array_equal(design.matrix, evaluate("y ~ a + type + old").matrix)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ tpye", "Did you mean 'type'"),
        ("y ~ pm.1", "'pm.1', which is not a column"),
        ("y ~ lg(a)", "unknown function 'lg'"),
        ("y a", "A formula is text"),
        ("y ~ (a", "Cannot read"),
        ("~ a", "one response"),
        ("y ~ log(b)", "not a finite number"),
        ("log(b) ~ a", "not a finite number"),
        ("type ~ a", "must be numeric"),
        ("y ~ log(type)", "holds text"),
        ("y ~ I(2 * a %% 3)", "parentheses"),
        ("y ~ I(1 < a < 2)", "Join comparisons with &"),
        ("y ~ a:offset(b)", "interaction"),
        ("y ~ mean(a)", "one value for each row"),
        ("y ~ factor(type, levels=c('flat', 'Semi'))", "among the levels"),
        ("y ~ I(a > 99)", "only one level"),
    ],
)
def test_bad_formulas(formula, message):
    with pytest.raises(InputError, match=message):
        evaluate(formula)


PIECES = ["a", "b", "type", "old", "pm.10", "`my var`", "1", "0", "2", ".", "'s'", "`", "'"]
PIECES += ["+", "-", "*", ":", "/", "^", "(", ")", ",", "=", "~", "[", "]", "#", "\n", "%in%"]
PIECES += ["log(", "I(", "factor(", "C(", "Q(", "poly(", "ns(", "offset(", "cbind(", "np", "c("]
TERMS = ["a", "type", "log(a)", "poly(b, 2)", "ns(a, 2)", "old", "scale(pm.10)", "a:type"]


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from(PIECES + TERMS), max_size=6))
def test_any_text_gives_a_design_or_an_input_error(pieces):
    try:
        design = evaluate("y ~ " + " ".join(pieces))
    except InputError:
        return
    assert design.matrix.shape == (12, len(design.columns))
    assert np.isfinite(design.matrix).all()


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from(TERMS), min_size=1, max_size=4), st.permutations(range(12)))
def test_row_order_does_not_matter(terms, order):
    formula = "y ~ " + " + ".join(terms)
    plain, shuffled = evaluate(formula), evaluate(formula, DATA.iloc[order])
    assert shuffled.columns == plain.columns
    np.testing.assert_allclose(shuffled.matrix, plain.matrix[order], atol=1e-12)


@pytest.mark.parametrize(
    ("formula", "centred"),
    [("y ~ old + a", True), ("y ~ type + a - 1", True), ("y ~ a - 1", False)],
)
def test_covariates_are_centred_only_where_an_intercept_absorbs_it(formula, centred):
    design = evaluate(formula).matrix
    standard = design @ standardising_transform(design)
    np.testing.assert_array_equal(standard[:, :-1], design[:, :-1])
    np.testing.assert_allclose(standard[:, -1], (DATA.a - centred * DATA.a.mean()) / DATA.a.std())
