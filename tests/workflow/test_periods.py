import datetime
import warnings

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from carpy import CarpyWarning, InputError
from carpy.inputs.identifiers import locate
from carpy.inputs.periods import order_periods

pytestmark = pytest.mark.filterwarnings("error::carpy.CarpyWarning")

CONSECUTIVE = [
    [1998, 1999, 2000, 2001],
    ["8", "9", "10", "11"],
    ["t8", "t9", "t10", "t11"],
    ["2019Q3", "2019Q4", "2020Q1", "2020Q2"],
    ["Q3 2019", "Q4 2019", "Q1 2020", "Q2 2020"],
    ["3T2019", "4T2019", "1T2020", "2T2020"],
    [2019.3, 2019.4, 2020.1, 2020.2],
    [201911, 201912, 202001, 202002],
    [20191101, 20191201, 20200101, 20200201],
    ["2019-11", "2019-12", "2020-01", "2020-02"],
    ["11/2019", "12/2019", "1/2020", "2/2020"],
    ["2019M11", "2019M12", "2020M01", "2020M02"],
    ["November 2019", "December 2019", "January 2020", "February 2020"],
    ["Nov-99", "Dec-99", "Jan-00", "Feb-00"],
    ["2020-W52", "2020-W53", "2021-W01", "2021-W02"],
    ["2019-W51", "2019-W52", "2020-W01", "2020-W02"],
    ["1998/99", "1999/00", "2000/01", "2001/02"],
    ["2008/09", "2009/10", "2010/11", "2011/12"],
    ["1979-84", "1984-88", "1988-93", "1993-99"],
    ["2019-12-31", "2020-01-31", "2020-02-29", "2020-03-31"],
    ["31/12/2019", "31/01/2020", "29/02/2020", "31/03/2020"],
    ["12/31/2019", "1/31/2020", "2/29/2020", "3/31/2020"],
    ["01.11.2019", "01.12.2019", "01.01.2020", "01.02.2020"],
    ["24 Dec 2019", "31 Dec 2019", "7 Jan 2020", "14 Jan 2020"],
    [datetime.date(year, 1, 1) for year in range(2019, 2023)],
    list(pd.date_range("2019-11-01", periods=4, freq="MS")),
    list(pd.period_range("2019Q3", periods=4, freq="Q")),
]


@pytest.mark.parametrize("labels", CONSECUTIVE, ids=lambda labels: str(labels[0]))
def test_periods_come_in_time_order(labels):
    rows = [2, 0, 3, 1, 0]
    positions, periods = order_periods(pd.Series([labels[i] for i in rows], name="when"))
    assert positions.tolist() == rows
    assert list(periods) == labels


WITH_GAP = [labels for labels in CONSECUTIVE if labels[0] not in ("2020-W52", 2019.3)]


@pytest.mark.parametrize("labels", WITH_GAP, ids=lambda labels: str(labels[0]))
def test_a_gap_is_noticed(labels):
    with pytest.warns(CarpyWarning, match="unevenly spaced after"):
        order_periods(pd.Series([labels[0], *labels[2:]], name="when"))


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["01/02/2020", "02/01/2020", "03/01/2020"], "day or the month is first"),
        (["before", "after"], "unclear"),
        (["Dec", "Jan"], "unclear"),
        (["Jan 5", "Jan 12", "Feb 2", "Feb 9"], "unclear"),
        (["Jan-12", "Jan-19", "Jan-26", "Feb-02"], "unclear"),
        (["98", "99", "00", "01"], "two-digit years"),
        ([98, 99, 0, 1], "two-digit years"),
        (["2020Q1", "2020-05"], "unclear"),
        ([2020, "2021"], "mix types"),
    ],
)
def test_a_doubtful_order_is_refused(labels, message):
    with pytest.raises(InputError, match=message):
        order_periods(pd.Series(labels, name="when"))


def test_an_unused_category_in_the_middle_is_a_gap():
    values = pd.Categorical(["late", "early"], ["before", "early", "middle", "late"], ordered=True)
    with pytest.warns(CarpyWarning, match="unevenly spaced after early,"):
        assert order_periods(pd.Series(values))[0].tolist() == [1, 0]


def test_two_spellings_are_one_period():
    positions, _ = order_periods(pd.Series(["2020Q2", "2020 q1", "2020Q1 "]))
    assert positions.tolist() == [1, 0, 0]


@settings(derandomize=True, deadline=None, database=None, max_examples=150)
@given(
    st.lists(
        st.dates(datetime.date(1950, 1, 1), datetime.date(2040, 1, 1)), min_size=2, max_size=5
    ),
    st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%B %d, %Y", "%Y%m%d"]),
)
def test_dates_are_ordered_rightly_or_refused(dates, spelling):
    try:
        with warnings.catch_warnings(action="ignore", category=CarpyWarning):
            positions, _ = order_periods(pd.Series([date.strftime(spelling) for date in dates]))
    except InputError:
        assert "/" in spelling and all(date.day <= 12 for date in dates)
    else:
        assert positions.tolist() == [sorted(set(dates)).index(date) for date in dates]


def test_ids_match_however_they_were_typed():
    ids = pd.Index(["01001", "28079", "Añana", "St Louis", "7", "07"])
    typed = [1001, "1001.0", 28079.0, "AN\u0303ANA", " st  louis", "07", "007", "1002"]
    assert locate(typed, ids).tolist() == [0, 0, 1, 2, 3, 5, -1, -1]
