"""Each method's example goes through the report, a family to a document."""

from dataclasses import replace
from html import unescape

import pytest

from panelkit.methods.registry import method_families
from panelkit.reporting.bibliography import work_of
from panelkit.reporting.catalogue import descendants
from panelkit.reporting.numbers import format_fixed, format_number
from panelkit.results import ModelResult, TestResult
from tests.methods.examples import example
from tests.reporting.builders import compile_latex, content, needs_latex, overflows, write_report

FAMILIES = sorted(set(method_families().values()))


@pytest.fixture(scope="module", params=FAMILIES)
def rendered(request, tmp_path_factory):
    names = [name for name, family in method_families().items() if family == request.param]
    results = {name: example(name).result for name in names}
    # Drawing is slow, and a method's later figures repeat its first for other terms.
    results = {name: replace(one, figures=one.figures[:1]) for name, one in results.items()}
    models, tests = (
        {name: one for name, one in results.items() if isinstance(one, kind)}
        for kind in (ModelResult, TestResult)
    )
    folder = tmp_path_factory.mktemp(request.param)
    write_report(content(figures=["methods"], models=models, tests=tests), folder)
    return results, folder


def is_shown(value, page):
    """With the decimals that its row needs."""
    least = len(format_number(value).partition(".")[2]) - 1
    return any(format_fixed(value, places) in page for places in range(min(max(least, 0), 3), 10))


def test_the_page_shows_each_result(rendered):
    results, folder = rendered
    page = unescape((folder / "report.html").read_text(encoding="utf-8"))
    page = page.replace("<code>", "`").replace("</code>", "`")
    for name, result in results.items():
        numbers = result.estimate.values() if isinstance(result, ModelResult) else []
        expected = [result.title, *result.warnings, *result.notes]
        expected += [work_of(text).title for text in result.references]
        expected += [figure.title for figure in result.figures]
        assert [value for value in numbers if not is_shown(float(value), page)] == [], name
        expected += [text for _, part in list(descendants(result))[:10] for text in part.warnings]
        if isinstance(result, TestResult):
            expected += [result.null, result.verdict, format_number(result.statistic)]
        assert [text for text in expected if text not in page] == [], name
    assert ">nan<" not in page
    assert ">None<" not in page


@needs_latex
def test_the_latex_compiles_and_fits_with_every_character_known(rendered):
    _, folder = rendered
    assert "[U+" not in (folder / "report.tex").read_text()
    assert not overflows(compile_latex(folder / "report.tex"))
