"""The laws of weights and absorbed effects, for every model that takes them."""

import numpy as np
import pandas as pd
import pytest

import panelkit
from panelkit.methods.registry import get_method, method_families
from panelkit.sample.options import MethodOptions
from tests.methods.examples import every_method, example
from tests.support import with_frame

MODELS = [name for name in method_families() if get_method(name).kind == "model"]


def taking(key):
    return [name for name in MODELS if key in get_method(name).options.model_fields]


def refitted(name, frame, **options):
    """The example on `frame`, with further options and without any resampling."""
    case = example(name)
    written = {**case.entry.written, **options}
    if (vcov := getattr(case.entry.job.options, "vcov", None)) and vcov.refits:
        written = {key: one for key, one in written.items() if key not in ("replications", "seed")}
        written["vcov"] = "none"
    return panelkit.fit(with_frame(case.panel, frame), **written)


def with_copies(name):
    """The example, in which each entity has one to three `copies`."""
    panel = example(name).panel
    frame = panel.frame
    return frame.assign(copies=1 + pd.factorize(frame[panel.entity])[0] % 3)


def assert_same(one, other, keys, tolerance=1e-5):
    for key in keys:
        expected = pytest.approx(dict(getattr(other, key)), rel=tolerance, abs=1e-7, nan_ok=True)
        assert dict(getattr(one, key)) == expected, key


@every_method
def test_every_method_takes_conventions(name):
    assert issubclass(get_method(name).options, MethodOptions)


@pytest.mark.parametrize("name", taking("weight_type"))
def test_the_scale_of_analytic_weights_changes_nothing(name):
    frame = with_copies(name)
    one, other = (refitted(name, frame, weights=f"copies * {scale}") for scale in (0.001, 70))
    assert_same(one, other, ("estimate", "std_error", "statistics"))
    assert "copies" in one.details["weights"]


@pytest.mark.parametrize("name", taking("weight_type"))
def test_whole_weights_equal_repeated_entities(name):
    frame, entity = with_copies(name), example(name).panel.entity
    codes = pd.factorize(frame[entity])[0]
    repeated = pd.concat(
        frame.assign(**{entity: 3 * codes + copy})[frame.copies > copy] for copy in range(3)
    )
    weighted = refitted(name, frame, weights="copies", weight_type="frequency")
    plain = refitted(name, repeated)
    assert_same(weighted, plain, ("estimate",), 1e-4)
    assert weighted.n_obs == plain.n_obs
    if weighted.n_entities == plain.n_entities:  # otherwise the copies stay in their entity
        assert_same(weighted, plain, ("std_error",), 1e-3)


@pytest.mark.parametrize("name", taking("absorb"))
def test_absorbing_equals_dummies(name):
    case = example(name)
    frame = case.panel.frame
    frame["shift"] = np.random.default_rng(1).integers(4, size=len(frame))
    regression = {"estimator": "twoway"} if name == "difference_in_differences" else {}
    absorbed = refitted(name, frame, absorb=["shift"], **regression)
    # Absorbed from differences, a category is not differenced itself.
    if name == "first_difference":
        changes = frame.groupby("firm")[["inv", "value", "capital"]].diff()
        panel = with_frame(case.panel, frame.assign(**changes))
        dummies = panelkit.fit(panel, "pooled", formula="inv ~ value + capital + C(shift)")
    else:
        formula = f"{case.entry.written['formula']} + C(shift)"
        dummies = refitted(name, frame, formula=formula, **regression)
    for key in ("estimate", "std_error"):
        for term, value in getattr(absorbed, key).items():
            assert value == pytest.approx(getattr(dummies, key)[term], rel=1e-5, nan_ok=True), term


@pytest.mark.parametrize("key", ["weights", "absorb"])
def test_the_other_models_refuse_with_a_reason(key):
    for name in set(MODELS) - set(taking(key)):
        with pytest.raises(panelkit.PanelkitError, match=f"takes no `{key}`. .{{30}}"):
            get_method(name).options.parse({key: "x"})


def test_every_model_without_weights_has_its_own_reason():
    lacking = set(MODELS) - set(taking("weights"))
    assert sorted(name for name in lacking if not get_method(name).options.no_weights) == []


@pytest.mark.parametrize("variance", ["swamy_arora", "swamy_arora_harmonic", "ml", "reml"])
def test_weighted_variance_components_equal_repeated_entities(variance):
    frame = with_copies("random_effects").query("year > 1934 + firm")
    repeated = pd.concat(
        frame.assign(firm=frame.firm + 100 * copy)[frame.copies > copy] for copy in range(3)
    )
    weighted = refitted(
        "random_effects", frame, variance=variance, weights="copies", weight_type="frequency"
    )
    plain = refitted("random_effects", repeated, variance=variance)
    assert_same(weighted, plain, ("estimate", "std_error"))
    for key in plain.statistics.keys() - {"df_inference"}:
        assert weighted.statistics[key] == pytest.approx(plain.statistics[key], rel=1e-5), key


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"weights": "value - 100"}, "negative"),
        ({"weights": "value", "weight_type": "frequency"}, "whole number"),
        ({"weight_type": "frequency"}, "only with `weights`"),
        ({"weights": "value", "method": "random_effects"}, "constant within"),
    ],
)
def test_bad_weights_are_refused(options, words):
    with pytest.raises(panelkit.PanelkitError, match=words):
        refitted("pooled", example("pooled").panel.frame, **options)


def test_sampling_weights_cluster_by_default():
    frame = example("pooled").panel.frame
    result = refitted("pooled", frame, weights="value", weight_type="sampling")
    assert "clustered by firm" in result.details["covariance"]
