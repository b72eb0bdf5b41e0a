"""Tests of models that have weights, absorbed effects or an entity of several columns."""

import numpy as np
import pytest

from panelkit import Panel, PanelkitError, fit, run_test
from tests.postestimation.panels import PANEL
from tests.support import assert_same_fit, repeated_entities

FRAME = PANEL.frame.query("id < 60 and x < 1.8").eval(
    "state = id // 6\nplace = id % 6\ntimes = 1 + id % 3\nyear = t\ndate = 2 + id % 4"
)
SMALL = Panel(FRAME, entity="id", time="t")
FORMULA = "y ~ x + w"
BY_ENTITY = {"weights": "times", "weight_type": "frequency"}
BY_ROW = {"weights": "copies", "weight_type": "frequency"}
ENTITIES = repeated_entities(SMALL, "times")
ROWS = Panel(FRAME.loc[FRAME.index.repeat(FRAME["copies"])].reset_index(drop=True), entity="id")


def examined(panel, test, method="within", **options):
    return run_test(panel, test, model=fit(panel, method, formula=FORMULA, **options))


def hausman(panel, weights, **options):
    models = [fit(panel, one, formula=FORMULA, **weights) for one in ("within", "random_effects")]
    return run_test(panel, "hausman", models=models, **options)


@pytest.mark.parametrize("method", ["pooled", "within", "random_effects", "first_difference"])
def test_serial_correlation_counts_each_copy_of_a_series(method):
    found = examined(SMALL, "breusch_godfrey", method, **BY_ENTITY)
    expected = examined(ENTITIES, "breusch_godfrey", method)
    assert found.statistic == pytest.approx(expected.statistic)
    assert found.statistics == pytest.approx(expected.statistics)


def test_copies_of_single_rows_make_no_series():
    with pytest.raises(PanelkitError, match="copies must be constant"):
        examined(SMALL, "breusch_godfrey", **BY_ROW)


def test_a_frequency_does_not_scale_a_variance():
    found = examined(SMALL, "groupwise_heteroscedasticity", **BY_ROW)
    expected = examined(ROWS, "groupwise_heteroscedasticity")
    assert found.statistic == pytest.approx(expected.statistic)


def test_the_f_test_of_effects_counts_copies():
    found, expected = examined(SMALL, "effects_f", **BY_ROW), examined(ROWS, "effects_f")
    assert found.statistics["adjusted_statistic"] == pytest.approx(expected.statistic)


@pytest.mark.parametrize(
    ("absorb", "smaller"),
    [
        ([["state", "t"]], [["state", "t"]]),
        (["group", {"by": "id", "slopes": ["t"]}], ["group"]),
    ],
)
def test_the_f_test_of_effects_keeps_weights_and_other_effects(absorb, smaller):
    found = examined(SMALL, "effects_f", weights="w", absorb=absorb)
    large, small = (
        fit(SMALL, "within", formula=FORMULA, weights="w", **one).statistics
        for one in ({"absorb": absorb}, {"absorb": smaller, "effects": "none"})
    )
    gain = (small["rss"] - large["rss"]) / (small["df_residual"] - large["df_residual"])
    expected = gain / large["sigma_error"] ** 2
    assert found.statistics["adjusted_statistic"] == pytest.approx(expected)


def test_hausmans_regression_takes_weights():
    found = hausman(SMALL, BY_ENTITY, variant="regression")
    assert found.statistic == pytest.approx(hausman(ENTITIES, {}, variant="regression").statistic)
    sampled = {"weights": "times", "weight_type": "sampling"}
    assert np.isfinite(hausman(SMALL, sampled, variant="regression").p_value)
    with pytest.raises(PanelkitError, match="sampling weights"):
        hausman(SMALL, sampled, variant="regression", vcov="classical")


def test_hausmans_contrast_doubts_copies_of_rows_against_copies_of_entities():
    assert any("repeat rows in one" in one for one in hausman(SMALL, BY_ENTITY).warnings)
    found, expected = (
        hausman(*one, common_variance=True) for one in ((SMALL, BY_ENTITY), (ENTITIES, {}))
    )
    assert found.statistic == pytest.approx(expected.statistic)


def test_a_likelihood_ratio_knows_which_absorbed_effects_nest():
    def doubted(restricted, general):
        models = [
            fit(SMALL, "within", formula=FORMULA, absorb=one) for one in (restricted, general)
        ]
        warnings = run_test(SMALL, "likelihood_ratio", models=models).warnings
        return any("lacks the effects" in one for one in warnings)

    assert not doubted([], ["t"])
    assert not doubted(["t"], [["state", "t"]])
    assert doubted(["t"], [["state", "group"]])


@pytest.mark.parametrize(
    "options",
    [
        lambda key: {"method": "within", "absorb": [{"by": key, "slopes": ["t"]}]},
        lambda key: {
            "method": "within",
            "effects": "none",
            "absorb": [key],
            "vcov": "driscoll_kraay",
        },
        lambda key: {
            "method": "random_effects",
            "vcov": {"type": "cluster", "by": [key]},
            **BY_ENTITY,
        },
    ],
)
def test_the_columns_of_an_entity_name_it(options):
    joint = Panel(FRAME, entity=["state", "place"], time="t")
    found = fit(joint, formula=FORMULA, **options(["place", "state"]))
    expected = fit(SMALL, formula=FORMULA, **options(["id"]))
    assert_same_fit(found, expected)
    assert found.statistics == pytest.approx(expected.statistics)


def test_copies_of_the_never_treated_are_counted():
    options = {"formula": "y ~ 1", "adoption": "date * (id % 2)", "estimator": "by_cohort"}
    found = fit(SMALL, "difference_in_differences", **options, **BY_ENTITY)
    assert (
        found.statistics["n_never_treated"]
        == FRAME.query("id % 2 == 0").groupby("id")["times"].first().sum()
    )


@pytest.mark.parametrize(
    "options",
    [
        {"method": "poisson", "formula": "events ~ x"},
        {"method": "discrete_pooled", "formula": "yes ~ x", "vcov": "robust"},
        {"method": "pooled", "formula": FORMULA, "vcov": "cluster"},
        {"method": "within", "formula": FORMULA, "effects": "none", "absorb": "state"},
        {"method": "tobit", "formula": "events ~ x", "vcov": {"type": "cluster", "by": "id"}},
    ],
)
def test_without_an_entity_each_copy_is_its_own(options):
    found, expected = fit(Panel(FRAME), **options, **BY_ROW), fit(Panel(ROWS.frame), **options)
    assert_same_fit(found, expected)
    with pytest.raises(PanelkitError, match="copies for one cluster"):
        fit(Panel(FRAME), **{**options, "vcov": "bootstrap"}, **BY_ROW)


def test_repeated_cross_sections_are_told_their_way():
    with pytest.raises(PanelkitError, match="repeated cross-sections"):
        fit(Panel(FRAME, time="t"), "event_study", formula="y ~ 1", adoption="date")


def test_the_spread_of_entity_effects_is_given_only_where_they_are_identified():
    def spread(*absorb):
        return fit(SMALL, "within", formula=FORMULA, absorb=list(absorb)).statistics.get(
            "sigma_entity"
        )

    assert spread("state") == pytest.approx(spread())
    assert spread("group") == pytest.approx(
        fit(SMALL, "within", formula=FORMULA + " + group").statistics["sigma_entity"]
    )
    for item in (["id", "d"], ["state", "t"], {"by": "state", "slopes": ["t"]}):
        assert spread(item) is None


def test_what_follows_a_fit_takes_statas_conventions():
    model, stata = fit(SMALL, "within", formula=FORMULA), {"conventions": "stata"}
    for expression, df in (("x - 2 * w", model.t_df), ("x / w", None)):
        assert fit(SMALL, "combine", model=model, expressions={"a": expression}, **stata).t_df == df
    negative = run_test(SMALL, "effects_lm", formula="I(y - mean(y)) ~ 1", **stata)
    assert (negative.statistic, negative.p_value) == (0, 1)
    usual, halved = (run_test(SMALL, "effects_lm", model=model, **one) for one in ({}, stata))
    assert halved.statistic == pytest.approx(usual.statistic)
    assert halved.p_value / usual.p_value == pytest.approx(0.5)
