"""The report's first section: the main estimates, each test's verdict, and every warning."""

from collections.abc import Iterator
from dataclasses import replace

from panelkit.reporting.blocks import Block, Item, Items, Paragraph, Section
from panelkit.reporting.comparison import INTERCEPT, Comparison
from panelkit.reporting.entries import all_warnings, diagnostics_sentence, verdict_item
from panelkit.reporting.hypotheses import worded_tests
from panelkit.reporting.numbers import format_share, known
from panelkit.reporting.scope import Scope
from panelkit.reporting.simulations import simulation_sentence, simulation_warnings

MOST_TERMS = 3
MOST_LISTED = 3


def summary_section(scope: Scope) -> Section:
    content, anchors = scope.content, scope.anchors
    items = list(_main_estimates(scope))
    items += [
        Item(diagnosis.recommendation, f"Diagnosis of {diagnosis.formula}", anchors[name], "Advice")
        for name, diagnosis in content.diagnoses.items()
    ]
    items += [
        verdict_item(content.tests[name], scope.settings.level, about, anchors[name])
        for name, about in worded_tests(scope).items()
    ]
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
    raised |= {name: list(one.warnings) for name, one in content.diagnoses.items()}
    for name, texts in raised.items():
        for text in texts:
            about.setdefault(text, []).append(name)
    for text, names in about.items():
        yield Item(text, scope.named(names), scope.anchors[names[0]])


def _main_estimates(scope: Scope) -> Iterator[Item]:
    """The first terms of each table of results, but for those of a diagnosis."""
    diagnosed = tuple(f"{name}." for name in scope.content.diagnoses)
    for title, name, shown in scope.headlines:
        comparison = shown.on_one_scale()
        slopes = list(filter(_is_finding, comparison.terms)) or comparison.terms
        sentences = [
            _account(comparison, term, scope.settings.level) for term in slopes[:MOST_TERMS]
        ]
        if any(sentences) and not all(model.startswith(diagnosed) for model in comparison.models):
            yield Item(" ".join(filter(None, sentences)), title, f"table:{name}", "Estimate")


def _is_finding(term: str) -> bool:
    """An event study's leads only check its design."""
    return term != INTERCEPT and not term.startswith("event[-")


def _account(comparison: Comparison, term: str, level: float) -> str:
    """A few estimates with their errors; of more, the range and how many are significant."""
    quantities = [comparison.quantities[name].get(term) for name in comparison.models]
    cells = replace(comparison.writing, show=("estimate", "std_error")).cells(quantities)
    found = [
        (quantity, above.text, below.text.strip("()"), heading)
        for quantity, (above, below), heading in zip(
            quantities, cells, comparison.headings, strict=True
        )
        if quantity and known(quantity.value)
    ]
    label = comparison.label(term) + " (ratio)" * bool(comparison.ratios)
    if len(found) <= MOST_LISTED:
        phrases = [
            value + f" (s.e. {error})" * bool(error) + f" in {heading}" * (len(quantities) > 1)
            for _, value, error, heading in found
        ]
        return f"{label}: {', '.join(phrases)}." * bool(found)
    found.sort(key=lambda one: one[0].value)
    count = sum(quantity.p_value < level for quantity, *_ in found)
    tested = any(known(quantity.p_value) for quantity, *_ in found)
    significant = f", significant at {format_share(level)} in {count}" * tested
    return f"{label}: from {found[0][1]} to {found[-1][1]} in {len(found)} models{significant}."
