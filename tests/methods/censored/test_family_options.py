"""Options that every model of a limited outcome has."""

import numpy as np
import pytest

from panelkit import fit
from tests.methods.censored.simulated import (
    assert_same,
    assert_warns,
    attrition_panel,
    censored_panel,
    dynamic_panel,
    selected_panel,
)
from tests.support import errors_of, with_frame

CENSORED = censored_panel(1, n=100, periods=3, level=1.0), {"formula": "y ~ x"}
SELECTED = (
    selected_panel(2, n=150, periods=3, rho=0.3),
    {"formula": "y ~ x", "selection": "d ~ w + q"},
)
LAGGED = {"formula": "y ~ lag(y, 1) + x"}
MODELS = [
    ("tobit", *CENSORED),
    ("tobit", CENSORED[0], CENSORED[1] | {"effects": "entity"}),
    ("tobit", CENSORED[0], CENSORED[1] | {"estimator": "two_step"}),
    ("random_effects_tobit", *CENSORED),
    ("symmetric_trimming", *CENSORED),
    ("trimmed_fixed_effects", *CENSORED),
    ("heckman_selection", *SELECTED),
    ("semiparametric_selection", *SELECTED),
    ("correlated_effects_selection", *SELECTED),
    ("random_effects_selection", SELECTED[0], SELECTED[1] | {"nodes": 4}),
    ("fixed_effects_selection", *SELECTED),
    ("attrition_ml", attrition_panel(1, n=200), {"formula": "y ~ x", "retention": ["w"]}),
    ("dynamic_trimmed", dynamic_panel(1, "latent", n=200), LAGGED),
    ("dynamic_trimmed", dynamic_panel(1, "observed", n=200), LAGGED | {"feedback": "observed"}),
    ("dynamic_selection", selected_panel(1), SELECTED[1] | {"formula": "y ~ lag(y, 1) + x"}),
]
every_model = pytest.mark.parametrize(
    ("method", "panel", "options"), MODELS, ids=[method for method, _, _ in MODELS]
)


@every_model
def test_time_dummies_are_the_period_as_a_category(method, panel, options):
    options = {"method": method, "vcov": "none", **options}
    result = fit(panel, time_dummies=True, **options)
    assert any(term.startswith("t[") for term in result.terms)
    assert_same(result, fit(panel, **options | {"formula": f"{options['formula']} + C(t)"}), 1e-4)
    tables = [result, *(part for part in result.parts.values() if hasattr(part, "std_error"))]
    assert all(np.isnan(errors_of(table)).all() for table in tables)


@every_model
def test_powers_of_an_uncentred_term_leave_the_other_errors_alone(method, panel, options):
    frame = panel.frame
    panel = with_frame(panel, frame.assign(c=4 * np.sin(frame["id"] * frame["t"])))
    no_formula = method.startswith(("semi", "correlated")) or options == LAGGED
    options = {"method": method, "vcov": "none" if no_formula else "cluster", **options}
    centred, raw = (
        fit(panel, **options | {"formula": f"{options['formula']} + c + I({c}^2) + I({c}^3)"})
        for c in ("c", "(c + 1000)")
    )
    assert raw.estimate["x"] == pytest.approx(centred.estimate["x"], rel=1e-5)
    # An inverse information that warns of rounding keeps only about four digits.
    digits = 1e-3 if any("rounding blurs" in warning for warning in raw.warnings) else 1e-5
    assert raw.std_error["x"] == pytest.approx(centred.std_error["x"], rel=digits, nan_ok=True)
    if "no_selection" in raw.parts:
        tests = [one.parts["no_selection"].statistic for one in (raw, centred)]
        assert tests[0] == pytest.approx(tests[1], rel=1e-5)


def test_classical_two_step_errors_survive_a_squared_calendar_year():
    centred, raw = (
        fit(CENSORED[0], method="tobit", estimator="two_step", formula=f"y ~ x + t + I({t}^2)")
        for t in ("t", "(t + 1990)")
    )
    assert raw.std_error["x"] == pytest.approx(centred.std_error["x"], rel=1e-6)
    assert_warns(raw, "exclusion restriction")


@every_model
def test_the_bootstrap_gives_every_equation_its_errors(method, panel, options):
    result = fit(panel, method=method, vcov="bootstrap", replications=3, seed=2, **options)
    tables = [result, *(part for part in result.parts.values() if hasattr(part, "std_error"))]
    assert all((errors_of(table) > 0).all() for table in tables)
