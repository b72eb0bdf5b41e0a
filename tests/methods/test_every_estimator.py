"""What holds for every method holds for each of its other estimators, on the same example."""

from typing import get_args

import numpy as np
import pytest

from panelkit.methods.registry import get_method, method_families
from tests.methods import test_every_method as shared
from tests.methods.examples import example

every_estimator = pytest.mark.parametrize(
    "name",
    [
        f"{name}:{estimator}"
        for name in method_families()
        if (field := get_method(name).options.model_fields.get("estimator"))
        for estimator in get_args(field.annotation)
        if isinstance(estimator, str) and estimator != field.default
    ],
)
pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _needs_an_example(name):
    if example(name).values is None:
        pytest.skip("this estimator needs options or data that the example lacks")


@every_estimator
def test_result_is_complete_and_survives_json(name):
    shared.test_result_is_complete_and_survives_json(name)


@every_estimator
def test_order_and_units_change_nothing(name):
    shared.test_row_order_changes_nothing(name)
    for check in ("relabel", "rescale"):
        shared.skip_if_exempt(check, example(name).name)
    shared.test_entity_labels_change_nothing(name)
    shared.test_units_of_a_regressor_change_only_its_coefficients(name)


@every_estimator
def test_a_degenerate_sample_is_refused_or_flagged(name):
    shared.test_a_degenerate_sample_is_refused_or_flagged(name)


@every_estimator
def test_an_estimate_far_from_the_defaults_has_a_warning(name):
    result, default = example(name).result, example(example(name).name).result
    for term in result.estimate.keys() & default.estimate.keys():
        size = np.nansum([abs(default.estimate[term]), default.std_error[term]])
        assert abs(result.estimate[term]) < 20 * size or result.warnings, term
