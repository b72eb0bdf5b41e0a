"""Tables and figures of the data, against pandas and our regressions."""

import re

import numpy as np
import pytest

import panelkit
from panelkit.data.bundled import dataset_path
from panelkit.errors import SpecError
from panelkit.reporting import result_plots
from panelkit.reporting.blocks import Picture
from panelkit.study.report import ReportSettings
from tests.reporting.builders import blocks, content, model, row, small_panel, tables, texts


@pytest.fixture(scope="module")
def wages():
    return panelkit.read_panel(dataset_path("wagepan"), entity="nr", time="year")


def described(panel, **keys):
    return tables(content({"tables": {"t": {"digits": 6} | keys}}, panel=panel))["t"]


def numbers(cells):
    return [float(re.sub(r"[(),*]", "", cell.replace("−", "-"))) for cell in cells if cell]


@pytest.fixture
def charts(monkeypatch):
    """The small plots that a figure would draw."""
    drawn = []
    monkeypatch.setattr(result_plots, "tiled_picture", lambda own, *_: drawn.extend(own))

    def plotted(panel=None, models=None, **keys):
        drawn.clear()
        blocks(content({"plots": {"p": keys}}, panel=panel, models=models or {}), Picture)
        return list(drawn)

    return plotted


def test_summary_statistics(wages):
    keys = ["n", "mean", "sd", "min", "p25", "median", "max"]
    table = described(wages, describe=["lwage"], statistics=keys, where="year > 1985")
    own = wages.frame.query("year > 1985")["lwage"]
    quantiles = np.quantile(own, [0, 0.25, 0.5, 1], method="averaged_inverted_cdf")
    expected = [len(own), own.mean(), own.std(), *quantiles]
    assert numbers(row(table, "lwage")) == pytest.approx(expected, abs=1e-6)


def test_categories_missing_values_and_deviations():
    keys = ["n", "missing", "mean", "within"]
    table = described(small_panel(), describe=["y", "sector"], statistics=keys, digits=2)
    assert texts(table)[:2] == [
        ["Investment", "7", "1", "4.86", "1.29"],
        ["sector: u", "8", "0", "0.50", "0.00"],
    ]


@pytest.mark.parametrize("weights", [{}, {"weights": "hours"}])
def test_a_difference_is_the_clustered_regression_on_the_group(wages, weights):
    table = described(wages, describe="lwage", by="union", **weights)
    fit = panelkit.fit(wages, "pooled", formula="lwage ~ union", vcov="cluster", **weights)
    above, below = (numbers(cells[1:]) for cells in texts(table))
    expected = [fit.estimate["Intercept"], fit.estimate["union"], fit.std_error["union"]]
    assert [above[1], above[-1], below[-1]] == pytest.approx(expected, abs=1e-6)
    assert table.groups == [("", 1), ("union: no", 3), ("union: yes", 3), ("", 1)]


@pytest.mark.parametrize("within", [False, True])
def test_correlations(wages, within):
    frame = wages.frame[["lwage", "hours"]]
    frame = frame - frame.groupby(wages.frame["nr"]).transform("mean") if within else frame
    table = described(wages, correlations=["lwage", "hours"], within=within)
    assert numbers(texts(table)[1][1:]) == pytest.approx([frame.corr().iloc[0, 1], 1], abs=1e-6)


def test_transitions_follow_time_and_not_rows():
    # Firm a goes 1, 2, gap, 3 and firm b 4, 6, missing, 8.
    table = described(small_panel(), transitions="y > 1.5", digits=0)
    assert [cells[1:] for cells in texts(table)] == [
        ["0", "100", "1"],
        ["0", "100", "1"],
        ["0", "100", "2"],
    ]


def test_series_are_means_by_period(wages, charts):
    (chart,) = charts(wages, series="lwage", by="black", weights="hours", vertical=1984)
    own = wages.frame.query("black == 1 and year == 1987")
    assert chart.series[1].y[-1] == pytest.approx(np.average(own["lwage"], weights=own["hours"]))
    assert (chart.series[1].label, chart.vertical) == ("black: yes", 1984)


def test_many_entities_are_grey_behind_their_mean_or_those_highlighted(wages, charts):
    for keys, front in (({}, "Mean of all"), ({"highlight": [13]}, "13")):
        (chart,) = charts(wages, series="lwage", by="nr", **keys)
        assert len(chart.series) <= 302
        assert [one.label for one in chart.series if one.role == "main"] == [front]


def test_a_comparison_group_is_in_every_small_plot(wages, charts):
    found = charts(wages, series="lwage", split="educ", against="educ < 12", where="educ < 14")
    assert [chart.title for chart in found] == ["12", "13"]
    assert found[0].series[1].y == found[1].series[1].y != found[0].series[0].y


def test_histograms_are_percentages_of_each_group(wages, charts):
    (chart,) = charts(wages, histogram="hours", by="union", bins=[0, 2000, 6000])
    short = wages.frame.query("union == 1")["hours"] < 2000
    assert chart.series[1].y == pytest.approx([100 * short.mean(), 100 - 100 * short.mean()])


@pytest.mark.parametrize("keys", [{"effects": "twoway"}, {"absorb": ["nr", "year"]}])
def test_a_binned_scatter_has_the_slope_of_the_regression(wages, charts, keys):
    formula = "lwage ~ hours + married + black"
    (chart,) = charts(wages, scatter=formula, bins=20, weights="educ", **keys)
    points, line = chart.series
    fit = panelkit.fit(wages, "within", formula=formula, effects="twoway", weights="educ")
    assert np.diff(line.y) / np.diff(line.x) == pytest.approx(fit.estimate["hours"], rel=1e-8)
    assert len(points.x) == 20
    assert np.mean(points.x) == pytest.approx(wages.frame["hours"].mean(), rel=0.01)


def test_variables_are_labelled_and_the_users_words_stay(charts):
    keys = {"scatter": "y ~ size", "labels": {"size": "Staff"}, "y_label": "Change in y"}
    (chart,) = charts(small_panel(), **keys)
    assert (chart.x_label, chart.y_label) == ("Staff", "Change in y")


def test_points_may_be_labelled(charts):
    (chart,) = charts(
        small_panel(), scatter="y ~ size", texts="firm", line=False, where="year == 2"
    )
    assert [one.texts for one in chart.series] == [("a", "b", "c")]


def test_event_studies_are_overlaid_with_their_base_and_bands(charts):
    statistics = {"base_period": -1, "band_critical": 3.0}
    fitted = model({"event[-2]": (0.1, 0.1), "event[0]": (1, 0.5)}, statistics=statistics)
    models = {"twfe": fitted, "by_cohort": fitted}
    (chart,) = charts(
        models=models, events=list(models), bands="simultaneous", horizontal="twfe event[0]"
    )
    first = chart.series[0]
    assert (first.x, first.y, first.upper[-1], chart.horizontal) == (
        (-2, -1, 0),
        (0.1, 0, 1),
        2.5,
        1,
    )
    assert [one.label for one in chart.series] == ["TWFE", "By cohort"]


def test_figures_are_drawn_with_ticks_in_full():
    events = model({"event[0]": (2e-4, 1e-4), "event[1]": (3e-4, 1e-4)})
    plots = {
        "timing": {"timing": "y > 2"},
        "paths": {"series": ["y", "size"], "by": "firm"},
        "slopes": {"coefficients": ["a"], "notes": "Mine."},
    }
    report = content(
        {"plots": plots}, ["methods"], panel=small_panel(), models={"a": events, "b": events}
    )
    pictures = {one.name: one for one in blocks(report, Picture)}
    assert set(pictures) == {*plots, "events-y"}
    assert ">0.0002<" in pictures["events-y"].svg
    assert not any(re.search(r">[^<]*1e[-−]", one.svg) for one in pictures.values())


@pytest.mark.parametrize(
    ("plot", "message"),
    [
        ({"series": "yy"}, r"plots\.p\.series: Unknown column 'yy'"),
        ({"scatter": "y ~ sise"}, "Did you mean 'size'"),
        ({"series": "y", "data": "anual"}, "Unknown dataset"),
        ({"events": ["aa"]}, "Unknown result 'aa'"),
        ({"title": "No kind"}, "one of the keys series"),
        ({"series": "y", "highlight": "a"}, "only with `by`"),
        ({"histogram": "y", "bins": [2, 1]}, "rising order"),
    ],
)
def test_mistakes_stop_the_study_before_it_runs(plot, message):
    with pytest.raises(SpecError, match=message):
        ReportSettings.parse({"plots": {"p": plot}}).check_names(["a"], [], {"": ["y", "size"]})


def test_groups_name_their_variable_and_a_row_keeps_its_decimals(wages):
    frame = wages.frame.assign(member=wages.frame["union"].map({0: "No", 1: "Yes"}))
    panel = panelkit.Panel(frame, entity="nr", time="year", labels={"nr": "Worker"})
    table = described(panel, describe="I(lwage / 10)", by="member", statistics=["mean"], digits=3)
    assert [group for group, _ in table.groups[1:3]] == ["member: no", "member: yes"]
    assert "clustered by worker" in " ".join(table.notes)
    settings = {"tables": {"t": {"describe": "I(lwage / 10)", "by": "year", "statistics": ["sd"]}}}
    table = tables(content(settings, panel=panel))["t"]
    assert table.notes[0].startswith("Groups: year.")
    assert {len(cell.strip("*").partition(".")[2]) for cell in texts(table)[0][1:]} == {4}
