"""Simulations, families of variations and diagnoses."""

from dataclasses import replace

from panelkit.reporting.blocks import Code, Items, Paragraph, Picture
from panelkit.reporting.sections import build_sections
from panelkit.study.document import parse_document
from panelkit.summaries import Diagnosis, Finding
from tests.reporting.builders import (
    LARGE_GRID,
    blocks,
    chi2,
    content,
    family,
    model,
    row,
    simulation,
    tables,
    texts,
)

GRID = {"n": [100, 2000], "rho": [0.0, 1.0], "beta": [1]}


def test_size_comes_first_and_rates_have_their_errors():
    table = tables(content(simulations={"mc": simulation(GRID)}))["mc-invariance"]
    assert [(one.group, one.heading) for one in table.columns] == [
        ("", "n"),
        ("Size", "rho = 1"),
        ("Power", "rho = 0"),
    ]
    assert row(table, "100") == ["0.050 (0.007)", "0.260 (0.014)"]
    assert "Design: effects, beta = 1." in table.notes


def test_failures_are_marked_counted_and_in_the_summary():
    report = content(simulations={"mc": simulation(GRID, failing=[0])})
    found = tables(report)
    assert row(found["mc-invariance"], "100")[1] == "0.260 (0.014)†"
    assert texts(found["mc-failures"]) == [["invariance", "100", "0", "1,000", "7"]]
    assert "7 replications failed" in blocks(report, Items)[1].items[0].text


def test_an_estimator_that_always_fails_in_a_cell_stays_in_its_table():
    result = simulation(GRID, ["ml"], term="x")
    failed = dict.fromkeys(result.rows[0]) | {"n": 100, "rho": 0.0, "beta": 1, "name": "ml"}
    rows = [failed | {"replications": 1000, "failures": 1000}, *result.rows[1:]]
    found = tables(content(simulations={"mc": replace(result, rows=rows)}))
    assert list(found) == ["mc-ml-x", "mc-failures"]
    first, second = texts(found["mc-ml-x"])[:2]
    assert first == ["100", "0†", *"–––––––"]
    assert second[2:8] == ["1", "1.020 (0.044)", "0.020", "1.400", "0.300", "0.940 (0.008)"]


def test_a_grid_without_a_null_has_plain_rejection_rates():
    result = replace(simulation({"rho": [1.0]}), departure=None, null_value=None)
    report = content(figures=["power"], simulations={"mc": result})
    assert (
        texts(tables(content(simulations={"mc": result}))["mc-invariance"])[0][-1]
        == "0.050 (0.007)"
    )
    assert not blocks(report, Picture)


def test_a_large_grid_is_a_short_table_and_a_few_figures():
    result = simulation(LARGE_GRID)
    assert len(result.rows) == 288
    table = tables(content(simulations={"mc": result}))["mc-invariance"]
    assert sum(one.role != "below" for one in table.rows) == 48
    pictures = blocks(content(figures=["power"], simulations={"mc": result}), Picture)
    assert [one.title for one in pictures] == [
        f"Power curves: family = {name}" for name in LARGE_GRID["family"]
    ]
    assert "periods = 10" in pictures[0].svg
    assert "n = 4000, phi = 0.5" in pictures[0].svg


def test_members_of_a_family_are_only_in_the_robustness_table():
    fields = family()
    fields["models"]["main"] = model()
    found = tables(content(**fields))
    assert [column.heading for column in found["models-y"].columns] == ["", "Main"]
    assert row(found["base-robustness"], "(2)") == ["none", "year > 1", "0.200***", "1,200"]


def test_a_specification_curve_for_each_term_that_all_members_share():
    report = content(figures=["specifications"], **family())
    (curve,) = blocks(report, Picture)
    assert curve.title == "Specification curve for x"
    assert "sample: year &gt; 1" in curve.svg
    text = blocks(content(**family()), Paragraph)[-1].text
    assert "from −0.200 to 0.300" in text
    assert "positive in 2 and significantly negative in 1 of 6" in text


def test_a_family_is_named_once_and_has_its_own_anchor():
    fields = family()
    fields["models"] = {
        name: replace(one, warnings=["Few clusters."]) for name, one in fields["models"].items()
    } | {"base": model()}
    report = content(**fields)
    (warning,) = blocks(report, Items)[1].items
    entries = [entry for section in build_sections(report) for entry in section.sections]
    assert warning.about == "6 variations of base"
    assert [entry.anchor for entry in entries] == ["base", warning.anchor] != ["base", "base"]


def test_the_models_of_a_diagnosis_have_their_own_table():
    diagnosis = Diagnosis("y ~ x", "continuous", "short", [], "Use within.", {})
    models = {"fe": model(), "diagnose.within": model()}
    found = tables(content(models=models, diagnoses={"diagnose": diagnosis}))
    assert list(found) == ["models-y", "diagnose-y"]


def test_keep_chooses_the_terms_of_a_family():
    table = tables(content({"keep": "z"}, **family()))["base-robustness"]
    assert [row(table, number)[2] for number in ("(1)", "(4)")] == ["", "1.000"]


def test_a_diagnosis_gives_its_findings_and_a_model_to_paste():
    entry = {"method": "within", "formula": "y ~ a:b + lag(x, 1)", "vcov": {"type": "cluster"}}
    finding = Finding("Random effects?", "h", "No.")
    diagnosis = Diagnosis(
        "y ~ x",
        "continuous",
        "short",
        [finding],
        "Use within.",
        entry,
        ["Few."],
        {"Dynamics?": "No lag."},
    )
    report = content(diagnoses={"diagnose": diagnosis}, tests={"h": chi2()})
    items = [(item.badge, item.text) for block in blocks(report, Items) for item in block.items]
    assert items[0] == ("Advice", "Use within.")
    assert {("Tested", "No."), ("Skipped", "No lag."), ("", "Few.")} <= set(items)
    (code,) = blocks(report, Code)
    assert parse_document("\n".join(code.lines)).values["models"]["recommended"] == entry
