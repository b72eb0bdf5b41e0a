"""What holds for every method holds for its other estimators and families, on the same example."""

import numpy as np
import pytest

import panelkit
from tests.methods import test_every_method as shared
from tests.methods import test_shared_options as laws
from tests.methods.examples import VARIANTS, example

every_estimator = pytest.mark.parametrize("name", VARIANTS)


@pytest.fixture(autouse=True)
def _needs_an_example(name):
    if example(name).values is None:
        pytest.skip("this choice needs options or data that the example lacks")


@every_estimator
def test_result_is_complete_and_survives_json(name):
    shared.test_result_is_complete_and_survives_json(name)


@pytest.mark.slow
@every_estimator
def test_order_and_units_change_nothing(name):
    shared.test_row_order_changes_nothing(name)
    for check in ("relabel", "rescale"):
        shared.skip_if_exempt(check, example(name).name)
    shared.test_entity_labels_change_nothing(name)
    shared.test_units_of_a_regressor_change_only_its_coefficients(name)


@pytest.mark.slow
@every_estimator
def test_a_degenerate_sample_is_refused_or_flagged(name):
    shared.test_a_degenerate_sample_is_refused_or_flagged(name)


@pytest.mark.parametrize("name", [name for name in VARIANTS if ":estimator:" in name])
def test_an_estimate_far_from_the_defaults_has_a_warning(name):
    result, default = example(name).result, example(example(name).name).result
    for term in result.estimate.keys() & default.estimate.keys():
        size = np.nansum([abs(default.estimate[term]), default.std_error[term]])
        assert abs(result.estimate[term]) < 20 * size or result.warnings, term


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [name for name in VARIANTS if name.split(":")[0] in laws.taking("weight_type")]
)
def test_weights_obey_their_laws(name):
    try:
        laws.refitted(name, laws.with_copies(name), weights="copies")
    except panelkit.SpecError as error:
        pytest.skip(f"this choice refuses weights: {error}")
    laws.test_the_scale_of_analytic_weights_changes_nothing(name)
    laws.test_whole_weights_equal_repeated_entities(name)
