"""What must hold for every registered method, checked on its example.

Where a method rightly depends on the entities' order or on units, `exemptions.yaml`
says why: `{relabel: {METHOD: reason}, rescale: {METHOD: reason}}`.
"""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import panelkit
from panelkit.methods.registry import get_method
from panelkit.results import result_from_dict
from panelkit.sample.nodes import Column
from tests.methods.examples import every_method, example
from tests.support import with_frame


def skip_if_exempt(check, name):
    path = Path(__file__).parent / "exemptions.yaml"
    reasons = yaml.safe_load(path.read_text()).get(check, {})
    if name in reasons:
        pytest.skip(reasons[name])


def headline(result):
    if isinstance(result, panelkit.ModelResult):
        return dict(result.estimate)
    return {"statistic": result.statistic}


def all_parts(result):
    for part in result.parts.values():
        yield part
        yield from all_parts(part)


@every_method
def test_is_declared_in_full(name):
    method = get_method(name)
    assert method.name == name
    assert len(method.description) > 40
    assert method.references
    assert method.evidence.against
    assert [key for key, one in method.options.model_fields.items() if not one.description] == []
    assert method.options.model_json_schema()["additionalProperties"] is False


@every_method
def test_result_is_complete_and_survives_json(name):
    result = example(name).result
    assert result_from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False))) == result
    assert name in repr(result) or result.title in repr(result)
    assert all(part.title for part in all_parts(result))
    assert np.isfinite(list(headline(result).values())).all()
    if isinstance(result, panelkit.ModelResult):
        assert result.converged
        assert result.n_obs > 0
        assert len(result.rows) > 0
    else:
        assert result.null
        assert np.isfinite(result.p_value) or result.verdict


@every_method
def test_row_order_changes_nothing(name):
    panel = example(name).panel
    shuffled = with_frame(panel, panel.frame.sample(frac=1, random_state=1))
    assert example(name).run(shuffled) == example(name).result


@every_method
def test_entity_labels_change_nothing(name):
    skip_if_exempt("relabel", name)
    case = example(name)
    panel, frame = case.panel, case.panel.frame
    labels = list(np.random.default_rng(1).permutation(frame[panel.entity].unique()))
    written = json.dumps({key: case.values.get(key) for key in ("models", "tests")})
    by_label = re.search(rf"\b({panel.entity}|treated)\b", written + str(headline(case.result)))
    if by_label or case.entry.files:  # the options name entities, so only their order can change
        frame[panel.entity] = pd.Categorical(frame[panel.entity], labels)
    else:
        frame[panel.entity] = frame[panel.entity].map(
            {old: f"e{i}" for i, old in enumerate(labels)}
        )
    result = case.run(with_frame(panel, frame))
    assert headline(result) == pytest.approx(headline(case.result), rel=1e-4, abs=1e-7)
    is_model = isinstance(result, panelkit.ModelResult)
    if is_model and "bootstrap" not in result.details.get("covariance", ""):
        assert result.std_error == pytest.approx(case.result.std_error, rel=1e-3, nan_ok=True)


def rescalable_column(case):
    """A column that enters as a plain term, or as a series, and not as an outcome or a dummy."""
    entries = [case.entry, *(case.study.models[name] for name in case.entry.models)]
    for options in (entry.job.options for entry in entries):
        formula = getattr(options, "formula", None)
        plain = [
            term.factors[0] for term in getattr(formula, "terms", ()) if len(term.factors) == 1
        ]
        for node in [*reversed(plain), getattr(options, "variable", None)]:
            column = case.panel.frame.get(node.column if isinstance(node, Column) else str(node))
            if column is not None and column.dtype.kind in "if" and column.nunique() > 2:
                conditions = " ".join(str(entry.written.get("where")) for entry in entries)
                if column.name not in (case.panel.time, *conditions.split()):
                    return column.name
    return None


@every_method
def test_units_of_a_regressor_change_only_its_coefficients(name):
    skip_if_exempt("rescale", name)
    case = example(name)
    column = rescalable_column(case)
    if column is None:
        pytest.skip("the example has no plain continuous regressor")
    frame = case.panel.frame
    frame[column] = frame[column] * 1000.0
    after = headline(case.run(with_frame(case.panel, frame)))
    for term, value in headline(case.result).items():
        if not re.search(rf"\b{re.escape(column)}\b", term):
            assert after[term] == pytest.approx(value, rel=1e-3, abs=1e-7), term
        elif term == column:
            assert after[term] * 1000 == pytest.approx(value, rel=1e-3, abs=1e-7)


def degenerate_frames(case):
    panel, frame = case.panel, case.panel.frame
    entities, times = frame[panel.entity].unique(), np.sort(frame[panel.time].unique())
    numbers = [
        column
        for column in frame.select_dtypes("number")
        if column not in (panel.entity, panel.time)
    ]

    def corner(n_entities, n_times):
        return frame[
            frame[panel.entity].isin(entities[:n_entities])
            & frame[panel.time].isin(times[:n_times])
        ]

    small = corner(40, 30)
    yield "one row", frame.head(1)
    yield "one entity", corner(1, 30)
    yield "one period", corner(40, 1)
    yield "two by two", corner(2, 2)
    yield "three by four", corner(3, 4)
    yield "constant", small.assign(**dict.fromkeys(numbers, 1.0))
    yield "all zero", small.assign(**dict.fromkeys(numbers, 0.0))
    yield "all missing", small.assign(**dict.fromkeys(numbers, np.nan))
    outcome = getattr(getattr(case.entry.job.options, "formula", None), "outcome", None)
    if outcome is not None:
        yield "constant outcome", small.assign(**dict.fromkeys(outcome.columns(), 1.0))


@every_method
def test_a_degenerate_sample_is_refused_or_flagged(name):
    case = example(name)
    for label, frame in degenerate_frames(case):
        try:
            result = case.run(with_frame(case.panel, frame))
        except panelkit.PanelkitError:
            continue
        except Exception as error:
            raise AssertionError(f"{label}: a traceback instead of a PanelkitError") from error
        json.dumps(result.to_dict(), allow_nan=False)
        has_no_information = label in ("one row", "constant", "all zero", "all missing")
        if has_no_information or not np.isfinite(list(headline(result).values())).all():
            assert result.warnings, label
