"""Whatever a file holds, reading it gives a panel or a PanelkitError."""

import csv
from contextlib import suppress

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import panelkit
from panelkit.data.panel import Layout
from panelkit.data.times import TIME_FORMATS

PIECES = [
    *("1", "2", "01", "-", "1.234", "1,5", "1e999", "9" * 20, "(3)", "5%", "$", "inf", "NA", "."),
    *(",", ",", ";", "\t", "\n", "\n", "\r", '"', " ", "\x00", "é", "id", "t", "true"),
    *("2020-01-31", "2020m1", "01/02/2020", "\n1,1,", "\n1,2,", "\n2,1,"),
]
TIME_PIECES = [
    *("2020", "1999", "0000", "9999", "1", "02", "13", "31", "53", "9" * 19, "٣", "²"),
    *("-", "/", ".", " ", ":", "T", "Z", "m", "Q", "w", "-W", "h", "jan", "wave", "12:30", "pm"),
]
TIMES = st.one_of(
    [
        st.lists(values, min_size=1, max_size=4)
        for values in (
            st.lists(st.sampled_from(TIME_PIECES), max_size=7).map("".join),
            st.integers(),
            st.integers(190_000, 210_000),
            st.floats(),
            st.datetimes(),
            st.dates().map(str),
            st.one_of(st.text(max_size=3), st.integers(), st.dates(), st.booleans()),
        )
    ]
)
CALENDARS = [None, "observed", 1, 7, "year", "week", "weekday", "3 months", "hour", [1, "a"]]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "data.csv"


@settings(max_examples=250)
@given(
    st.sampled_from([b"id,t,x\n1,0,", b"id;t;x\n", b"id,t\n", b"\xff\xfe", b""]),
    st.lists(st.sampled_from(PIECES), max_size=12).map(lambda parts: "".join(parts).encode())
    | st.binary(max_size=30),
)
def test_any_bytes(path, start, rest):
    path.write_bytes(start + rest)
    with suppress(panelkit.PanelkitError):
        assert panelkit.read_panel(path, entity="id", time="t").n_obs > 0


@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.text('ab,;"\n 1', max_size=5), st.floats(allow_nan=False)), min_size=1),
    st.sampled_from(",;\t"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_what_was_written_is_read(path, rows, delimiter, encoding):
    rows = [(f"<{text}>", time, value) for time, (text, value) in enumerate(rows)]
    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows([("id", "t", "x"), *rows])
    panel = panelkit.read_panel(path, entity="id", time="t", decimal=".")
    assert list(panel.frame.itertuples(index=False, name=None)) == sorted(rows)


@settings(max_examples=400)
@given(
    TIMES,
    st.none() | st.sampled_from(CALENDARS),
    st.none() | st.sampled_from([*TIME_FORMATS, "%Y.%m", "%", "%d%d"]),
)
def test_any_times(times, calendar, time_format):
    frame = pd.DataFrame({"id": 1, "t": times})
    with suppress(panelkit.PanelkitError):
        panel = panelkit.Panel(
            frame, entity="id", time="t", calendar=calendar, time_format=time_format
        )
        layout = Layout(panel)
        labels = [layout.calendar.label(period) for period in layout.periods]
        assert len(set(labels)) == len(times)
        layout.calendar.period_of(times[0])
