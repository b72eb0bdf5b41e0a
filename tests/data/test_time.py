"""The step is inferred from any spelling of time, and `calendar` settles it."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import panelkit
from panelkit.data.panel import Layout
from panelkit.errors import DataError, PanelkitError


def layout_of(times, **options):
    frame = pd.DataFrame({"id": 1, "t": times, "x": np.arange(len(times))})
    return Layout(panelkit.Panel(frame[::-1], entity="id", time="t", **options))


def dates(*texts):
    return pd.to_datetime(list(texts))


MONTHS = [
    [202012, 202101, 202103],
    ["202012", "202101", "202103"],
    ["2020m12", "2021m1", "2021M03"],
    ["2020-12", "2021-01", "2021-03"],
    ["12/2020", "1/2021", "3/2021"],
    ["Dec 2020", "January 2021", "mar-2021"],
    ["2020-12-31", "2021-01-31", "2021-03-31"],
    ["2020-12-31", "2021-01-29", "2021-03-31"],
    ["2020/12/15 00:00:00", "2021/01/15 00:00:00", "2021/03/15 00:00:00"],
    ["31/12/2020", "31/01/2021", "31/03/2021"],
    ["12/31/2020", "1/31/2021", "3/31/2021"],
    ["31.12.2020", "31.01.2021", "31.03.2021"],
    ["01dec2020", "01jan2021", "01mar2021"],
    ["December 1, 2020", "January 1, 2021", "March 1, 2021"],
    [20201231, 20210131, 20210331],
    [44196, 44227, 44286],
    [22280, 22311, 22370],
    [2020.917, 2021, 2021.167],
    [date(2020, 12, 1), date(2021, 1, 1), date(2021, 3, 1)],
    dates("2020-12-01", "2021-01-01", "2021-03-01").tz_localize("Asia/Tokyo"),
    pd.PeriodIndex(["2020-12", "2021-01", "2021-03"], freq="M"),
    pd.Categorical(["2020m12", "2021m1", "2021m3"]),
]


@pytest.mark.parametrize("times", MONTHS, ids=lambda times: str(times[0]))
def test_december_is_followed_by_january(times):
    layout = layout_of(times)
    assert list(layout.periods) == [0, 1, 3]
    assert list(layout.column("x")) == [0, 1, 2]
    assert (layout.calendar.label(1), layout.calendar.period_of("2021m3")) == ("2021-01", 3)
    assert "one period is 1 month" in layout.panel.notes[-1]


@pytest.mark.parametrize(
    ("times", "options", "last", "step"),
    [
        ([1990, 1995, 2005], {}, "2005", "a step of 5"),
        ([-1.0, 0.0, 2.0], {}, "2", "a step of 1"),
        (pd.array([1, 2, 4], dtype="UInt8"), {}, "4", "a step of 1"),
        (["wave 9", "wave 10", "wave 12"], {}, "wave 12", "a step of 1"),
        (["2010-11", "2011-12", "2013-14"], {}, "2013", "1 year"),
        (dates("2019-06-30", "2020-06-30", "2022-06-30"), {}, "2022", "1 year"),
        (["2020Q4", "2021q1", "2021-Q3"], {}, "2021Q3", "1 quarter"),
        ([20204, 20211, 20213], {}, "2021Q3", "1 quarter"),
        ([202012, 202103, 202109], {}, "2021Q3", "1 quarter"),
        ([2020.75, 2021, 2021.5], {}, "2021Q3", "1 quarter"),
        (pd.PeriodIndex(["2020Q4", "2021Q1", "2021Q3"], freq="Q-MAR"), {}, "2021Q3", "1 quarter"),
        (["2020-W53", "2021-W01", "2021-W03"], {}, "2021-W03", "1 week"),
        (["2020w52", "2021w1", "2021w3"], {}, "2021w3", "1 Stata week"),
        (dates("2021-01-04", "2021-01-11", "2021-01-25"), {}, "2021-01-25", "7 days"),
        (["2021-01-01 23:30", "2021-01-02 0:00", "2021-01-02 1:00 AM"], {}, None, "30 minutes"),
        (["pre", "mid", "post"], {"calendar": ["pre", "mid", "lost", "post"]}, "post", "list of 4"),
        ([1990, 1991, 2003], {"calendar": [1990, 1991, 1997, 2003]}, "2003", "list of 4"),
        ([2, 4, 8], {"calendar": 2}, "8", "a step of 2"),
        (dates("2021-01-08", "2021-01-11", "2021-01-13"), {"calendar": "weekday"}, None, "weekday"),
        (dates("2019-03-02", "2020-11-20", "2022-06-09"), {"calendar": "year"}, "2022", "1 year"),
        (["2020m1", "2020m3", "2020m7"], {"calendar": "2 months"}, "2020-07", "2 months"),
        (["01/02/2020", "01/03/2020", "01/05/2020"], {"time_format": "dmy"}, "2020-05", "1 month"),
        (["01/02/2020", "01/03/2020", "01/05/2020"], {"time_format": "mdy"}, "2020-01-05", "1 day"),
        (["Dec-20", "Jan-21", "Mar-21"], {"time_format": "%b-%y"}, "2021-03", "1 month"),
        ([202004, 202101, 202103], {"time_format": "yyyyq"}, "2021Q3", "1 quarter"),
        ([202053, 202101, 202103], {"time_format": "yyyyww"}, "2021-W03", "1 week"),
        ([202001, 202002, 202004], {"time_format": "number"}, "202004", "a step of 1"),
        ([44196, 44197, 44199], {"time_format": "excel"}, "2021-01-03", "1 day"),
        ([22280, 22281, 22283], {"time_format": "stata"}, "2021-01-03", "1 day"),
    ],
)
def test_steps_and_labels(times, options, last, step):
    layout = layout_of(times, **options)
    calendar = layout.calendar
    assert list(layout.periods) == [0, 1, 3]
    assert step in calendar.describe()
    assert last in (None, calendar.label(3))
    assert [calendar.period_of(calendar.label(period)) for period in range(4)] == [0, 1, 2, 3]


@pytest.mark.parametrize(
    "times",
    [[1990, 1993, 2001], [0.5, 1.25, 9], dates("2021-01-08", "2021-01-11", "2021-01-19")],
)
def test_observed_periods_have_no_gaps(times):
    assert list(layout_of(times, calendar="observed").periods) == [0, 1, 2]


def test_a_finer_calendar_makes_gaps():
    assert list(layout_of([1990, 1992], calendar=1).periods) == [0, 2]
    assert list(layout_of(dates("2020-01-01", "2021-01-01"), calendar="month").periods) == [0, 12]


def test_every_four_weeks_is_not_monthly():
    assert layout_of(pd.date_range("2021-01-20", periods=3, freq="28D")).calendar.step == 28


def test_an_ordered_category_is_its_own_calendar():
    times = pd.Categorical(["pre", "post"], ["pre", "mid", "post"], ordered=True)
    assert list(layout_of(times).periods) == [0, 2]


def test_guesses_are_stated_and_options_may_use_the_same_spelling():
    layout = layout_of(["01/02/2020", "13/02/2020"])
    assert "day/month/year" in layout.panel.notes[0]
    assert layout.calendar.period_of("01/02/2020") == 0
    assert layout_of([20204, 20211]).calendar.period_of(20211) == 1


@pytest.mark.parametrize(
    ("times", "options", "words"),
    [
        (["01/02/2020", "01/03/2020"], {}, "day or the month first.*`time_format: dmy`"),
        (["13/02/2020", "02/13/2020"], {}, "is not a time"),
        (["01/02/20", "13/02/20"], {}, "time_format"),
        (["2020-02-28", "2020-02-30", "2020-03-01"], {}, "'2020-02-30'.*data row 2"),
        (["2020m12", "2020m13", "2020m1"], {}, "'2020m13'"),
        (["2020", "2021", "2O22", "2023"], {}, "'2O22'.*data row 2"),
        (["pre", "post"], {}, "`calendar`"),
        ([202001, 202002, 202003, 202004, 202101], {}, "yyyymm, yyyyq"),
        ([202051, 202052, 202101], {}, "yyyyww"),
        ([2020.01, 2020.02], {}, "not a whole number.*`calendar: observed`"),
        ([1, 2, 10**12], {}, "limit"),
        ([1, np.inf], {}, "too large"),
        ([1, 2, 4], {"calendar": 2}, "'4'.*not a whole number of periods"),
        ([1, 2, 4], {"calendar": [1, 2]}, "'4'.*not in `calendar`"),
        ([1, 2], {"calendar": [1, 2, 2]}, "each period once"),
        ([1, 2], {"calendar": "month"}, "plain number"),
        ([1, 2], {"calendar": 0}, "Unknown calendar"),
        (["2020Q1", "2020Q2"], {"calendar": "month"}, "is a quarter"),
        (["2020Q1", "2020Q2"], {"calendar": "year"}, "duplicate"),
        (["2021-01-08", "2021-01-09"], {"calendar": "weekday"}, "not a weekday"),
    ],
)
def test_doubtful_times_are_refused(times, options, words):
    with pytest.raises(PanelkitError, match=words):
        layout_of(times, **options)


@pytest.mark.parametrize("value", [1991, "soon", 1990.5, "1990Q1"])
def test_a_time_off_the_calendar_is_no_period(value):
    with pytest.raises(DataError, match="Write it like 1990"):
        layout_of([1990, 1992]).calendar.period_of(value)


def test_a_lag_that_leaves_no_rows_names_the_step(tmp_path):
    path = tmp_path / "waves.csv"
    path.write_text("id,t,y\n1,1990,1\n1,1993,4\n1,1998,2\n2,1990,7\n2,1993,3\n2,1998,9\n")
    panel = panelkit.read_panel(path, entity="id", time="t")
    assert "6 periods of the 9, first 1991" in panel.notes[-1]
    with pytest.raises(DataError, match=r"no rows.*a step of 1.*`calendar`"):
        panelkit.fit(panel, "pooled", formula="y ~ lag(y)")
    settled = panelkit.read_panel(path, entity="id", time="t", calendar="observed")
    assert panelkit.fit(settled, "pooled", formula="y ~ lag(y)").n_obs == 4


@pytest.mark.parametrize("spelling", ["{}-{}", "{}:{}", "{}.{}"])
def test_quarters_without_a_q_are_never_taken_for_months(spelling):
    times = [spelling.format(year, quarter) for year in (2020, 2021) for quarter in (1, 2, 3, 4)]
    times = list(map(float, times)) if "." in spelling else times
    with pytest.raises(DataError, match="time_format: yyyyq"):
        layout_of(times)
    assert list(layout_of(times, time_format="yyyyq").periods) == list(range(8))
    if "." not in spelling:
        assert layout_of(times, time_format="yyyymm").periods[4] == 12
