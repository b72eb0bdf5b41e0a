"""The pages on dynamic panels quote what their studies give."""

from pathlib import Path

import pytest

import panelkit

ROOT = Path(__file__).parents[3]


@pytest.mark.parametrize(
    ("study", "page"), [("wage_dynamics", "dynamic-effects"), ("arellano_bond", "dynamic-gmm")]
)
def test_the_page_quotes_the_study(study, page):
    results = panelkit.evaluate(ROOT / "config" / "studies" / f"{study}.yaml")
    text = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")
    for test in results.tests.values():
        assert f"| {test.statistic:.2f} | {test.df} |" in text
    for model in results.models.values():
        for term in (term for term in model.terms if term.startswith(f"lag({model.outcome},")):
            assert f"{model.estimate[term]:.3f} ({model.std_error[term]:.3f})" in text
        for part in model.parts.keys() & {"ar2", "hansen"}:
            assert f"| {model.parts[part].p_value:.2f} |" in text
