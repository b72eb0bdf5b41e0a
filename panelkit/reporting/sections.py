"""The report's sections, in order."""

import json
import re
from collections.abc import Iterator, Mapping

from panelkit.errors import counted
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
from panelkit.reporting.content import ReportContent
from panelkit.reporting.coverage import coverage_picture
from panelkit.reporting.entries import (
    all_warnings,
    diagnostics_sentence,
    hypothesis_entry,
    verdict_item,
)
from panelkit.reporting.hypotheses import overview_table
from panelkit.reporting.labels import capitalised
from panelkit.reporting.models import models_section
from panelkit.reporting.numbers import format_number
from panelkit.reporting.parts import descendants
from panelkit.reporting.robustness import robustness_section
from panelkit.reporting.scope import INCOMPLETE, Scope
from panelkit.reporting.simulations import (
    simulation_sentence,
    simulation_warnings,
    simulations_section,
)
from panelkit.reporting.structure import (
    VARIATION_HEADINGS,
    constancy_notes,
    is_complete,
    shape_facts,
    variations,
)
from panelkit.summaries import Diagnosis


def build_sections(content: ReportContent) -> list[Section]:
    """Those that have something to show."""
    scope = Scope(content)
    provenance = [Facts(content.provenance)] if content.provenance else []
    sections = [
        _summary(scope),
        _data(scope),
        _diagnoses(scope),
        models_section(scope),
        robustness_section(scope),
        _tests(scope),
        simulations_section(scope),
        _references(content),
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


def _summary(scope: Scope) -> Section:
    content, anchors = scope.content, scope.anchors
    items = [
        Item(diagnosis.recommendation, f"Diagnosis of {diagnosis.formula}", anchors[name], "Advice")
        for name, diagnosis in content.diagnoses.items()
    ]
    for name, test in content.tests.items():
        about = scope.settings.labels.get(name) or (
            f"{test.title} ({name})" if test.title else name
        )
        items.append(verdict_item(test, scope.settings.level, about, anchors[name]))
    for name, model in scope.single_models.items():
        if text := diagnostics_sentence(model, scope.settings.level):
            items.append(Item(text, f"Tests of {scope.name_label(name)}", anchors[name], "Model"))
    items += [
        Item(simulation_sentence(result), scope.name_label(name), anchors[name], "Simulation")
        for name, result in content.simulations.items()
    ]
    warnings = list(_warnings(scope))
    blocks: list[Block] = [Items("verdicts", items)] if items else []
    blocks.append(Items("warnings", warnings) if warnings else Paragraph("There are no warnings."))
    return Section("Summary", "summary", blocks)


def _warnings(scope: Scope) -> Iterator[Item]:
    """Each distinct warning once, with the names of all that it is about."""
    content = scope.content
    about: dict[str, list[str]] = {}
    raised = {name: all_warnings(one) for name, one in {**content.models, **content.tests}.items()}
    raised |= {name: simulation_warnings(one) for name, one in content.simulations.items()}
    for name, texts in raised.items():
        for text in texts:
            about.setdefault(text, []).append(name)
    for text, names in about.items():
        yield Item(text, scope.named(names), scope.anchors[names[0]])


def _data(scope: Scope) -> Section:
    content, panel = scope.content, scope.content.panel
    if panel is None:
        return Section("Data", "data")
    source = {"Source": content.data_source} if content.data_source else {}
    blocks: list[Block] = [Facts(source | shape_facts(panel)), *listed("notes", panel.notes)]
    if found := variations(panel, content.variables):
        rows = [
            Row([words(scope.label(one.column)), *map(Cell, one.texts(scope.settings.digits))])
            for one in found
        ]
        notes = [
            "Between is the standard deviation of the entities' means, and within that of the "
            "deviations from them.",
            *constancy_notes(found),
        ]
        columns = [Column(heading) for heading in VARIATION_HEADINGS]
        name = scope.table_names.new("variables")
        blocks.append(Table(name, "Variation between and within entities", columns, rows, notes))
    if scope.draws("coverage") and not is_complete(panel):
        blocks.append(coverage_picture(panel, scope.figure_names.new("coverage"), scope.labels))
    return Section("Data", "data", blocks + _dropped_rows(scope))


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
    blocks += listed("notes", diagnosis.caveats)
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


def _references(content: ReportContent) -> Section:
    results = [*content.models.values(), *content.tests.values()]
    results += [part for result in results for _, part in descendants(result)]
    cited = {text for result in results for text in result.references}
    cited |= {text for result in content.simulations.values() for text in result.references}
    return Section("References", "references", listed("references", sorted(cited)))
