"""The report's sections, in order."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

from panelkit.errors import counted
from panelkit.reporting.bibliography import reference_texts
from panelkit.reporting.blocks import (
    Block,
    Cell,
    Code,
    Column,
    Facts,
    Item,
    Items,
    Paragraph,
    Row,
    Section,
    Table,
    listed,
    words,
)
from panelkit.reporting.content import Dataset, ReportContent
from panelkit.reporting.coverage import coverage_picture
from panelkit.reporting.entries import hypothesis_entry
from panelkit.reporting.exhibits import exhibits
from panelkit.reporting.hypotheses import overview_table
from panelkit.reporting.labels import capitalised
from panelkit.reporting.models import models_section
from panelkit.reporting.numbers import format_number
from panelkit.reporting.robustness import robustness_section
from panelkit.reporting.scope import INCOMPLETE, Scope
from panelkit.reporting.simulations import simulations_section
from panelkit.reporting.structure import is_complete, shape_facts, variation_table
from panelkit.reporting.summary import summary_section
from panelkit.summaries import Diagnosis


def build_sections(content: ReportContent) -> list[Section]:
    """Those that have something to show, before the study's own text arranges them."""
    scope = Scope(content)
    data, diagnoses, models = _data(scope), _diagnoses(scope), models_section(scope)
    provenance = [Facts(content.provenance)] if content.provenance else []
    sections = [
        summary_section(scope),
        data,
        diagnoses,
        replace(models, blocks=[*models.blocks, *exhibits(scope, None)]),
        robustness_section(scope),
        _tests(scope),
        simulations_section(scope),
        Section("References", "references", listed("references", reference_texts(content))),
        Section("Provenance", "provenance", provenance),
    ]
    return [section for section in sections if section.blocks or section.sections]


def subtitle(content: ReportContent) -> str:
    """The sample and what was done with it, in a line."""
    panel = content.panel
    sample = []
    if panel:
        sample = [counted(panel.n_obs, "row"), counted(panel.n_entities, "entity", "entities")]
    done = {"model": content.models, "test": content.tests, "simulation": content.simulations}
    return " · ".join(sample + [counted(len(found), kind) for kind, found in done.items() if found])


def _data(scope: Scope) -> Section:
    content = scope.content
    blocks: list[Block] = []
    if content.panel is not None:
        blocks = _dataset(scope, "", Dataset(content.panel, content.data_source, content.variables))
    further = [
        Section("Dataset", f"dataset:{place}", _dataset(scope, name, one), tag=name)
        for place, (name, one) in enumerate(content.datasets.items(), 1)
    ]
    return Section("Data", "data", blocks + (_dropped_rows(scope) if scope.panels else []), further)


def _dataset(scope: Scope, name: str, dataset: Dataset) -> list[Block]:
    panel, where = dataset.panel, f" in {scope.name_label(name)}" * bool(name)
    facts = {"Source": dataset.source, **shape_facts(panel), "Used by": scope.named(dataset.users)}
    blocks: list[Block] = [Facts({key: text for key, text in facts.items() if text})]
    blocks += listed("notes", panel.notes)
    table = variation_table(panel, dataset.variables, scope.labels, scope.settings.digits)
    if table.rows:
        file_name = scope.table_names.new(table.name, name)
        blocks.append(replace(table, name=file_name, title=table.title + where))
    if scope.draws("coverage") and not is_complete(panel):
        picture = coverage_picture(panel, scope.figure_names.new("coverage", name), scope.labels)
        blocks.append(replace(picture, title=picture.title + where))
    return [*blocks, *exhibits(scope, name)]


def _dropped_rows(scope: Scope) -> list[Block]:
    results = {**scope.content.models, **scope.content.tests}
    samples: dict[tuple[int | None, tuple[tuple[str, int], ...]], list[str]] = {}
    for name, result in results.items():
        if reasons := tuple((why, count) for why, count in result.dropped_rows.items() if count):
            samples.setdefault((result.n_obs, reasons), []).append(name)
    if not samples:
        return [Paragraph("No model or test drops a row.")] if results else []
    rows: list[Row] = []
    for (n_obs, reasons), names in samples.items():
        stubs = [words(scope.named(names)), Cell(format_number(n_obs))]
        for index, (why, count) in enumerate(reasons):
            cells = [*([Cell(), Cell()] if index else stubs), Cell(f"{count:,}"), words(why)]
            rows.append(Row(cells, "gap" if rows and not index else "plain"))
    columns = [Column(text) for text in ("Model or test", "Observations", "Dropped", "Reason")]
    name = scope.table_names.new("dropped-rows", INCOMPLETE if scope.content.failures else "")
    return [Table(name, "Rows dropped, by reason", columns, rows)]


def _diagnoses(scope: Scope) -> Section:
    entries = [_diagnosis(scope, name, one) for name, one in scope.content.diagnoses.items()]
    return Section("Diagnosis", "diagnoses", sections=entries)


def _diagnosis(scope: Scope, name: str, diagnosis: Diagnosis) -> Section:
    facts = {
        "Formula": diagnosis.formula,
        "Outcome": diagnosis.outcome_kind,
        "Panel": diagnosis.shape,
    }
    findings = [
        Item(
            finding.answer,
            finding.question,
            scope.anchors.get(finding.test, ""),
            "Tested",
        )
        for finding in diagnosis.findings
    ]
    findings += [
        Item(why, capitalised(what), badge="Skipped") for what, why in diagnosis.skipped.items()
    ]
    findings.append(Item(diagnosis.recommendation, "Recommendation", badge="Advice"))
    blocks: list[Block] = [Facts(facts), Items("verdicts", findings)]
    if diagnosis.model:
        blocks.append(Code(["models:", "  recommended:", *_yaml_lines(diagnosis.model)]))
    blocks += listed("warnings", diagnosis.warnings) + listed("notes", diagnosis.caveats)
    return Section("Which estimator?", scope.anchors[name], blocks, tag=name)


def _yaml_lines(entry: Mapping[str, object]) -> Iterator[str]:
    for key, value in entry.items():
        is_plain = isinstance(value, str) and re.fullmatch(r"[A-Za-z][\w ~+*(),.-]*", value)
        yield f"    {key}: {value if is_plain else json.dumps(value, ensure_ascii=False)}"


def _tests(scope: Scope) -> Section:
    tests = scope.content.tests
    overview = [overview_table(scope)] if tests else []
    entries = [hypothesis_entry(scope, name, test) for name, test in tests.items()]
    return Section("Tests", "tests", overview, entries)
