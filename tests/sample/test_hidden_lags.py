"""A lagged outcome is known however it reaches the formula."""

import numpy as np
import pandas as pd
import pytest

import panelkit
from panelkit.sample.formula import parse_formula
from panelkit.sample.hidden_lags import formula_with_hidden_lags
from panelkit.sample.outcome_lags import feedback_terms, holds_outcome, lag_order


def frame_of(entities=60, periods=7):
    rng = np.random.default_rng(3)
    x, y = rng.normal(size=(2, entities, periods))
    y += x + rng.normal(size=(entities, 1))
    for t in range(1, periods):
        y[:, t] += 0.5 * y[:, t - 1]
    keys = np.indices(y.shape).reshape(2, -1)
    frame = pd.DataFrame({"id": keys[0], "t": keys[1], "y": y.ravel() + 20, "x": x.ravel()})
    by_entity = frame.groupby("id")
    return frame.assign(
        before=by_entity.y.shift(),
        earlier=by_entity.y.shift(2),
        x_before=by_entity.x.shift(),
        logged=np.log(frame.y),
    )


def panel_of(frame):
    return panelkit.Panel(frame, entity="id", time="t")


def orders(frame, text):
    formula = formula_with_hidden_lags(parse_formula(text), panel_of(frame))
    return [lag_order(term, formula.outcome) for term in formula.terms]


@pytest.mark.parametrize("entities", [60, 3000])
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("y ~ before + earlier + x + x_before + t", [1, 2, 0, 0, 0]),
        ("y ~ lag(before) + I(before) + I(before^2)", [2, 1, 0]),
        ("log(y) ~ log(before) + lag(logged) + before", [1, 1, 0]),
        ("logged ~ lag(log(y), 2) + log(before)", [2, 1]),
        ("lead(y) ~ y + before", [1, 2]),
    ],
)
def test_a_lag_in_the_file_is_known_by_its_values(text, expected, entities):
    assert orders(frame_of(entities), text) == expected


def test_rounding_gaps_and_labels_do_not_hide_a_lag():
    frame = frame_of()
    assert orders(frame.assign(before=frame.before.round(3)), "y ~ before") == [1]
    assert orders(frame[frame.index % 5 > 0], "y ~ before + earlier") == [1, 2]
    words = {name: (frame[name] > 20).map({True: "yes", False: "no"}) for name in ("y", "before")}
    assert orders(frame.assign(**words), "y ~ before") == [1]


def test_what_only_resembles_a_lag_is_left_alone():
    frame = frame_of()
    late = frame.assign(before=frame.before.mask(frame.index == len(frame) - 1, 0.0))
    assert orders(late, "y ~ before") == [0]
    assert orders(frame.assign(y=frame.id, before=frame.id), "y ~ before") == [0]
    assert orders(frame.assign(first=frame.groupby("id").y.transform("first")), "y ~ first") == [0]


def test_functions_of_a_hidden_lag_are_feedback():
    text = "y ~ I(before^2) + before:x + x"
    formula = formula_with_hidden_lags(parse_formula(text), panel_of(frame_of()))
    assert [term.name for term in feedback_terms(formula)] == ["I(before^2)", "before:x"]
    assert [holds_outcome(term, formula.outcome) for term in formula.terms] == [False, True, False]


@pytest.mark.parametrize("method", ["difference_gmm", "system_gmm", "anderson_hsiao"])
def test_instruments_treat_a_hidden_lag_as_the_lag(method):
    panel, options = panel_of(frame_of()), {"method": method, "endogenous": ["x"]}
    hidden = panelkit.fit(panel, formula="y ~ before + x + x_before", **options)
    plain = panelkit.fit(panel, formula="y ~ lag(y) + x + lag(x)", **options)
    assert "before" in hidden.estimate
    assert list(hidden.estimate.values()) == pytest.approx(list(plain.estimate.values()))


def test_static_methods_warn_or_refuse():
    panel = panel_of(frame_of())
    fit = panelkit.fit(panel, method="within", formula="y ~ before + x")
    assert "lagged outcome (before)" in " ".join(fit.warnings)
    with pytest.raises(panelkit.PanelkitError, match=r"before is lag\(y, 1\)"):
        panelkit.run_test(panel, method="holtz_eakin", formula="y ~ before + x")


def fits_after(tmp_path, transforms, *formulas):
    path = tmp_path / "panel.csv"
    frame_of()[["id", "t", "y", "x"]].to_csv(path, index=False)
    models = {
        f"m{place}": {"method": "difference_gmm", "formula": text}
        for place, text in enumerate(formulas)
    }
    data = {"path": str(path), "entity": "id", "time": "t"}
    study = {"data": data, "transforms": transforms, "models": models}
    return list(panelkit.evaluate(study).models.values())


def derive(name, expression):
    return {"op": "derive", "name": name, "expr": expression}


@pytest.mark.parametrize(
    ("transforms", "hidden", "plain"),
    [
        ([{"op": "lag", "columns": ["y"]}], "y ~ y_lag1 + x", "y ~ lag(y) + x"),
        (
            [{"op": "lag", "columns": ["y"]}, derive("z", "y_lag1 * x")],
            "y ~ y_lag1 + z",
            "y ~ lag(y) + lag(y):x",
        ),
        ([derive("n", "log(y)"), derive("z", "lag(log(y))^2")], "n ~ z + x", "n ~ I(lag(n)^2) + x"),
        ([derive("g", "diff(y)"), derive("z", "lag(y)")], "g ~ z + x", "diff(y) ~ lag(y) + x"),
        ([derive("n", "log(y)")], "n ~ lag(n) + lag(y, 2)", "log(y) ~ lag(log(y)) + lag(y, 2)"),
        ([derive("n", "lead(y)")], "n ~ y + x", "lead(y) ~ y + x"),
    ],
)
def test_a_column_remembers_what_it_was_derived_from(tmp_path, transforms, hidden, plain):
    found, expected = fits_after(tmp_path, transforms, hidden, plain)
    assert list(found.estimate.values()) == pytest.approx(list(expected.estimate.values()))
    assert "equals" not in " ".join(found.warnings)
