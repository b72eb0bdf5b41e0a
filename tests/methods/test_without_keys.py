"""Every method on data that lack a key, or that were stored and read back in part."""

import numpy as np
import pytest

import panelkit
from panelkit.data.store import load_panel, save_panel
from panelkit.methods.registry import method_families
from tests.methods.examples import every_method, example

# What Stata offers after `xtset id` alone must not ask for periods.
TIMELESS = {
    *("pooled", "within", "between", "random_effects", "mundlak", "hausman", "panel_iv"),
    *("conditional_ml", "discrete_pooled", "discrete_random_effects", "random_effects_poisson"),
    *("random_effects_tobit", "negative_binomial", "multilevel"),
}


def numbers(result):
    if isinstance(result, panelkit.TestResult):
        return [result.statistic, result.p_value]
    return [*result.estimate.values(), *result.std_error.values()]


def test_the_timeless_methods_exist():
    assert set(method_families()) >= TIMELESS


@every_method
def test_without_time_a_method_is_refused_or_ignores_the_order_of_rows(name):
    case = example(name)
    shuffled = case.panel.frame.sample(frac=1, random_state=0)
    try:
        found = case.run(panelkit.Panel(shuffled, entity=case.panel.entity))
    except panelkit.DataError as error:
        refusal = str(error)
    else:
        np.testing.assert_allclose(numbers(found), numbers(case.result), rtol=1e-5, atol=1e-9)
        return
    assert "needs periods, but the data have no `time`" in refusal
    assert name not in TIMELESS


@pytest.mark.slow
@every_method
@pytest.mark.parametrize("has_time", [True, False])
def test_without_entities_a_method_runs_or_says_why_not(name, has_time):
    case = example(name)
    panel = panelkit.Panel(case.panel.frame[:1500], time=case.panel.time if has_time else None)
    try:
        found = case.run(panel)
    except panelkit.PanelkitError:
        return
    assert found.warnings or np.isfinite(numbers(found)[0])


@pytest.mark.slow
@every_method
def test_a_method_needs_only_the_columns_that_its_options_name(name, tmp_path):
    case = example(name)
    save_panel(tmp_path / "panel", case.panel)
    found = case.run(load_panel(tmp_path / "panel", case.study.variables))
    assert found.to_dict() == case.result.to_dict()
