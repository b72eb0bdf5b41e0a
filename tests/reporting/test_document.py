"""The report as a document: prose, summary, references, Word, Markdown and other scripts."""

import io
import re
import shutil
import subprocess
from dataclasses import replace

import docx
import pytest
from markdown_it import MarkdownIt

from panelkit.errors import SpecError
from panelkit.methods.registry import get_method, method_families
from panelkit.reporting.bibliography import work_of
from panelkit.reporting.blocks import Items, Prose
from panelkit.reporting.content import Failure
from panelkit.reporting.document import build_document
from panelkit.reporting.report import build_report
from panelkit.reporting.verdicts import verdict
from panelkit.results import TestResult
from tests.reporting.builders import (
    blocks,
    chi2,
    compile_latex,
    content,
    hostile_content,
    model,
    needs_latex,
    part,
    report_files,
    row,
    small_panel,
    tables,
    write_report,
)
from tests.reporting.test_files import document, needs_pdftotext, pdf_text

TEXT = """
Before any heading.

# Results

The slope is {{estimate a lag(x_1, 1)}} ({{error a lag(x_1, 1) | 2}}; *p* = {{p a lag(x_1, 1)}}),
on {{value a n_obs}} rows; see {{table main}}. Hausman has p = {{p h}}.

{{table main}}

## More

1. **Bold** and [a link](https://example.org) and `{{code}}`
2. <script>x</script> \\input{x} $a_1$ 50% [bad](javascript:x)
"""


def paper(text=TEXT, fields=None, **keys):
    settings = {"text": text, "tables": {"main": {"models": ["a"], "spans": {"Over": ["a"]}}}}
    settings |= {"author": ["A. One", "B. Two"], "abstract": "We find {{lower a z}}."}
    fitted = model({"lag(x_1, 1)": (0.5, 0.1), "z": (1, 1)}, warnings=["Few clusters."])
    usual = {"models": {"a": fitted}, "tests": {"h": chi2()}, "panel": small_panel()}
    return content(settings | keys, **usual | (fields or {}))


def sentences(report):
    return ["".join(span.text for span in one.spans) for one in blocks(report, Prose)]


def test_prose_quotes_numbers_and_stays_text():
    assert sentences(paper())[1:] == [
        "The slope is 0.500 (0.10; p <\u00a00.001), on 1,200 rows; see Table 1. "
        "Hausman has p = 0.030.",
        "Bold and a link and {{code}}",
        r"<script>x</script> \input{x} $a_1$ 50% [bad](javascript:x)",
    ]
    page = report_files(paper())["report.html"].decode()
    assert "<script" not in page
    for expected in ("A. One and B. Two", "We find −0.960.", '<a href="#table:main">Table 1</a>'):
        assert expected in page


def test_what_the_text_does_not_place_goes_to_the_appendix():
    sections = build_document(paper()).sections
    assert [(one.title, one.is_appendix) for one in sections[:3]] == [
        ("", False),
        ("Results", False),
        ("Summary", True),
    ]
    assert list(tables(paper())) == ["main", "variables", "tests"]


def test_without_an_appendix_the_warnings_and_the_files_remain():
    report = paper(appendix=False)
    assert [one.title for one in build_document(report).sections] == ["", "Results", "Warnings"]
    assert "tables/tests.tex" in report_files(report)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{{estimat a z}}", "Did you mean 'estimate'"),
        ("{{estimate a zz}}", r"report\.text: 'a' has no 'zz'"),
        ("{{error h}}", "has no error"),
        ("{{table mian}}", "Did you mean 'main'"),
        ("{{table main}}\n\n{{table main}}", "placed twice"),
        ("See {{table main}}.", "not shown"),
    ],
)
def test_mistakes_in_the_text_are_named(text, message):
    with pytest.raises(SpecError, match=message):
        build_document(paper(text, appendix=False))


def test_a_number_of_a_failed_model_shows_as_missing():
    failed = {"models": {}, "failures": {"a": Failure("models", "No rows.")}}
    assert sentences(paper("It is {{estimate a z}}.", failed)) == ["It is [missing]."]


@needs_latex
@needs_pdftotext
def test_the_paper_compiles(tmp_path):
    write_report(paper(pdf=True, date="May 2026"), tmp_path)
    text = " ".join(pdf_text(tmp_path / "report.pdf").split())
    for expected in ("May 2026", "Abstract", "see Table 1.", r"\input{x} $a_1$ 50%", "A Summary"):
        assert expected in text


def test_tables_by_entity_fold_away_in_an_appendix():
    parts = {f"firm[{one}]": part({"x": (1, 1)}, "") for one in range(9)}
    report = content(models={"a": model(parts=parts)}, panel=small_panel())
    last = build_document(report).sections[-1]
    assert (last.is_appendix, [one.name for one in last.blocks]) == (True, ["a-firm"])
    assert b"<details><summary>Show its 9 rows" in report_files(report)["report.html"]


def test_word_has_the_text_and_real_tables_and_the_same_bytes():
    files = report_files(paper(word=True, landscape=True))
    assert files == report_files(paper(word=True, landscape=True))
    report, alone = (
        docx.Document(io.BytesIO(files[n])) for n in ("report.docx", "tables/main.docx")
    )
    assert any(one.text.startswith("The slope is 0.500") for one in report.paragraphs)
    cells = [[cell.text for cell in line.cells] for line in alone.tables[0].rows]
    assert cells[:3] == [["", "Over"], ["", "a"], ["x_1 (t−1)", "0.500***"]]
    assert alone.sections[0].page_width > alone.sections[0].page_height


def test_markdown_reads_back_as_it_was_written():
    files = report_files(paper(markdown=True))
    page = MarkdownIt().enable("table").render(files["report.md"].decode())
    for expected in (
        ">x_1 (t−1)</td>",
        ">0.500***</td>",
        "&lt;script&gt;",
        "<strong>Bold</strong>",
    ):
        assert expected in page
    assert files["tables/main.md"].decode().startswith("**Estimates for Investment (Over)**")


def test_awkward_text_reaches_word_and_markdown():
    report = hostile_content(word=True, markdown=True, figures=[])
    report = replace(report, models={"=1+1": report.models["=1+1"]}, simulations={})
    files = report_files(
        replace(report, settings=report.settings.model_copy(update={"tables": {}}))
    )
    assert "<script" not in MarkdownIt().enable("table").render(files["report.md"].decode())
    text = " ".join(one.text for one in docx.Document(io.BytesIO(files["report.docx"])).paragraphs)
    assert "<script>alert(1)</script>" in text


def test_the_summary_states_the_main_estimates():
    def first(count):
        models = {f"m{one}": model({"x": (one / 10, 0.1)}) for one in range(1, count + 1)}
        return blocks(content(models=models), Items)[0].items[0].text

    assert first(2) == "x: 0.100 (s.e. 0.100) in Model 1, 0.200 (s.e. 0.100) in Model 2."
    assert first(5) == "x: from 0.100 to 0.500 in 5 models, significant at 5% in 4."


def test_a_signed_test_says_which_way_it_points():
    rejection = get_method("state_dependence").rejection
    fields = {"method": "state_dependence", "distribution": "normal", "rejection": rejection}
    assert verdict(TestResult(statistic=-3.0, p_value=0.003, **fields)).endswith(
        "matters. The statistic is negative (−3.00): the last outcome tends to reverse."
    )


def test_a_calibrated_test_is_judged_by_its_calibrated_p_value():
    statistics = {"calibrated_p_value": 0.2, "actual_size": 0.31, "detectable_departure": 0.4}
    test = chi2(statistics=statistics, details={"departure": "the lag's coefficient"})
    assert verdict(test).startswith(
        "The null is not rejected at the 5% level (calibrated p = 0.200; usual p = 0.030)"
    )
    assert verdict(test).endswith("four times in five if the lag's coefficient were 0.40.")
    cells = row(tables(content(tests={"h": test}))["tests"], "Hausman test")
    assert cells[2:] == ["0.030", "0.200", "0.310", "Not rejected"]


@pytest.mark.parametrize("found", [{"detectable_departure": 0.4}, {"largest_power": 0.2}])
def test_a_figure_from_few_draws_of_the_power_is_called_rough(found):
    statistics = {"calibrated_p_value": 0.2, "largest_departure": 1.0, **found}
    few, many = (verdict(chi2(statistics=statistics | {"power_draws": n})) for n in (5, 99))
    assert few == f"{many} That figure is rough: it rests on as few as 5 draws at each departure."


def test_a_calibrated_model_has_its_bias_and_coverage_beside_each_estimate():
    statistics = {"bias[x]": -0.02, "coverage[x]": 0.9, "calibration_draws": 99}
    table = tables(content(models={"a": model(statistics=statistics)}))["a-calibration"]
    assert row(table, "x") == ["0.500", "0.100", "−0.020", "0.900"]


@needs_latex
@needs_pdftotext
def test_an_equals_sign_before_a_tiny_p_value_stays_true(tmp_path):
    write_report(content(models={"a": model()}, tests={"h": chi2(1e4)}), tmp_path)
    body = r"$p = \pkP{a}{x}$; $p = \pkValue{h}{p_value}$; $p \pkPIs{a}{x}$; $p \pkPIs{a}{z}$; "
    compile_latex(
        document(tmp_path, body + r"$p \pkPIs{h}{p_value}$; \pkP{a}{x}", r"\input{macros}")
    )
    text = "".join(pdf_text(tmp_path / "paper.tex").split())
    assert text.startswith("p=5.7×10−7;p=0.001orless;p<0.001;p=0.221;p<0.001;<0.001")


def test_every_method_cites_works_that_are_known_in_full():
    cited = {text for name in method_families() for text in get_method(name).references}
    assert sorted(text for text in cited if work_of(text).kind == "misc") == []


def test_a_work_is_listed_once_and_as_bibtex():
    hsiao = "Hsiao (2014), Analysis of Panel Data, 3rd edition"
    cited = [f"{hsiao}, chapter 2", f"{hsiao}, section 4.3", "Honoré (1992), Econometrica 60"]
    report = content(models={"a": model(references=cited)})
    assert [item.text for item in blocks(report, Items)[-1].items] == [
        "Honoré, B. E. (1992). Trimmed LAD and least squares estimation of truncated and censored "
        "regression models with fixed effects. Econometrica 60, 533–565.",
        "Hsiao, C. (2014). Analysis of Panel Data. Cambridge University Press, 3rd edition.",
    ]
    entries = report_files(report)["references.bib"].decode()
    assert re.findall(r"@\w+\{\w+", entries) == ["@article{honore1992", "@book{hsiao2014"]
    assert r"author = {Honor{\'e}, B. E.}" in entries
    assert "pages = {533--565}" in entries


def labelled(label, **keys):
    return content({"labels": {"x": label, "y": label}} | keys, models={"a": model()})


def test_a_script_that_pdflatex_lacks_gives_a_warning():
    (warning,) = build_report(labelled("Доход 收入")).warnings
    assert "xelatex or lualatex" in warning
    assert build_report(labelled("Łódź β")).warnings == []


@pytest.mark.slow
@needs_pdftotext
@pytest.mark.parametrize(("label", "font"), [("Доход", "DejaVu Serif"), ("收入", "WenQuanYi")])
def test_it_is_typeset_where_an_engine_and_a_font_allow(tmp_path, label, font):
    def says(*command):
        return shutil.which(command[0]) and subprocess.run(command, capture_output=True).stdout

    has_engine = shutil.which("xelatex") or says("kpsewhich", "luaotfload.sty")
    if not has_engine or font.encode() not in (says("fc-list") or b""):
        pytest.skip(f"needs xelatex or lualatex, and the font {font}")
    built = build_report(labelled(label, pdf=True))
    (tmp_path / "report.pdf").write_bytes(built.files["report.pdf"])
    assert label in pdf_text(tmp_path / "report.pdf")
    assert built.warnings == []


def test_notes_are_numbered_and_never_lost():
    text = "One.[^b] Two[^a]: `[^a]` [^c]\n\n[^a]: Ibid.\n[^b]: See *it*."
    assert sentences(paper(text))[-3:] == ["One.¹ Two²: [^a] [^c]", "² Ibid.", "¹ See it."]


def test_the_summary_of_an_event_study_starts_at_adoption():
    path = model({f"event[{time}]": (time, 0.1) for time in (-4, -3, -2, 0, 1)})
    said = blocks(content(models={"path": path}), Items)[0].items[0].text
    assert said.startswith("At adoption: ")


def test_a_table_names_statas_conventions_without_their_code():
    fitted = model(details={"conventions": "xtreg, re: `variance` defaults to `swamy_arora`"})
    report = content({"tables": {"t": {"models": ["a"]}}}, models={"a": fitted})
    assert "Conventions: Stata's." in tables(report)["t"].notes
    assert "xtreg, re: variance defaults" in report_files(report)["report.html"].decode()
