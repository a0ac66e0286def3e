import itertools

import numpy as np
import pandas as pd
import pytest

from carpy import CarpyWarning, InputError
from carpy.explore.autocorrelation import moran
from carpy.explore.expected import expected_counts
from carpy.explore.neighbours import summarise_graph
from tests.support.maps import awkward_graph, dense, panel

STRATA = pd.DataFrame(
    [
        ("a", 1, "young", 1, 100),
        ("a", 1, "old", 9, 100),
        ("b", 1, "young", 3, 300),
        ("b", 1, "old", 1, 100),
        ("a", 2, "young", 4, 100),
        ("a", 2, "old", 20, 100),
        ("b", 2, "young", 8, 300),
        ("b", 2, "old", 10, 100),
    ],
    columns=["id", "year", "age", "deaths", "people"],
)


def expected(data=STRATA, **options):
    options = {"area": "id", "time": "year", "strata": "age", **options}
    return expected_counts(data, "deaths", "people", **options)


def test_expected_counts_by_hand():
    # Pooled rates: 16 / 800 for the young and 40 / 400 for the old.
    table = expected(STRATA.sample(frac=1, random_state=1))
    assert table[["id", "year"]].to_numpy().tolist() == [["a", 1], ["a", 2], ["b", 1], ["b", 2]]
    assert table.expected.tolist() == pytest.approx([12, 12, 16, 16])
    assert table.ratio.tolist() == pytest.approx([10 / 12, 2, 4 / 16, 18 / 16])
    assert expected(by_period=True).expected.tolist() == pytest.approx([6, 18, 8, 24])
    assert expected(strata=[], time=None).expected.tolist() == pytest.approx([56 / 3, 112 / 3])


def test_external_rates():
    rates = {"young": 0.01, "old": 0.2}
    assert expected(rates=rates).expected.tolist() == pytest.approx([21, 21, 23, 23])
    yearly = pd.DataFrame(
        {"age": ["old", "young"] * 2, "year": [2, 2, 1, 1], "rate": [0.4, 0.02, 0.2, 0.01]}
    )
    assert expected(rates=yearly).expected.tolist() == pytest.approx([21, 42, 23, 46])
    with pytest.raises(InputError, match="no rate for the strata old"):
        expected(rates={"young": 0.01})
    with pytest.warns(CarpyWarning, match="per person"):
        expected(rates={"young": 10, "old": 200})


def test_a_withheld_stratum_is_not_counted_as_zero():
    with pytest.warns(CarpyWarning, match="missing for"):
        table = expected(STRATA.assign(deaths=STRATA.deaths.mask(STRATA.index == 0)))
    assert table.deaths.isna().tolist() == [True, False, False, False]
    assert table.expected[0] == pytest.approx(100 * 15 / 700 + 10)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"people": np.nan}, "'people' is missing"),
        ({"people": 0}, "cases but no population"),
        ({"deaths": -1}, "negative"),
        ({"age": None}, "'age' is blank"),
    ],
)
def test_bad_strata(change, message):
    with pytest.raises(InputError, match=message):
        expected(STRATA.assign(**change))


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_moran_against_every_permutation(alternative):
    W = dense(6, [(0, 1), (1, 2, 2.0), (2, 3), (3, 4), (1, 3)])
    x = np.array([1.0, 1.0, 3.0, 7.0, 2.0, 4.0])

    def statistic(values):
        z = np.array(values) - x.mean()
        return 6 / W.sum() * (z @ W @ z) / (z @ z)

    null = np.array([statistic(order) for order in itertools.permutations(x)])
    tails = np.mean(null >= statistic(x) - 1e-9), np.mean(null <= statistic(x) + 1e-9)
    exact = {"greater": tails[0], "less": tails[1], "two-sided": 2 * min(tails)}[alternative]
    result = moran(x, W, alternative=alternative, permutations=40_000, seed=1)
    assert result.statistic == pytest.approx(statistic(x))
    assert result.expected == pytest.approx(null.mean())
    assert result.p_value == pytest.approx(exact, abs=0.02)  # four standard errors


def test_moran_matches_by_id_and_leaves_out_missing_values():
    graph = awkward_graph()
    data = panel(graph, 2).drop(index=3).sample(frac=1, random_state=0)
    options = {"permutations": 99, "seed": 1}
    table = moran("x", graph, data=data, area="id", time="year", **options)
    assert table.n_areas.to_dict() == {2001: 18, 2002: 19}
    first = data[data.year == 2001].set_index("id").x
    assert moran(first, graph, **options).tolist() == table.loc[2001].tolist()
    alone = moran(first.to_numpy(), graph.subgraph(first.index), **options)
    assert alone.statistic == pytest.approx(table.statistic[2001])
    with pytest.raises(InputError, match="values that vary"):
        moran(np.ones(19), graph)


def test_a_spatial_model_absorbs_the_autocorrelation(st_louis, st_louis_fit):
    data = st_louis.data.assign(ratio=st_louis.data.homicides / st_louis.data.expected)
    options = {"permutations": 999, "seed": 1}
    raw = moran("ratio", st_louis.graph, data=data, area="fips", time="period", **options)
    assert (raw.p_value < 0.05).all()
    assert (moran(st_louis_fit, **options).statistic < raw.statistic).all()


def test_graph_summary():
    summary = summarise_graph(awkward_graph())
    assert summary.components["size"].tolist() == [12, 6, 1] and summary.islands == ["isle"]
    assert "3 components\n  12 areas: a00" in str(summary) and "neighbours): isle" in str(summary)
