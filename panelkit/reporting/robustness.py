"""A family of variations on a model: its robustness table and specification curves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from panelkit.errors import listing
from panelkit.reporting.blocks import (
    Block,
    Cell,
    Column,
    Paragraph,
    Picture,
    Section,
    Table,
    words,
)
from panelkit.reporting.canvas import COLOURS, GREY, canvas, fitted, picture
from panelkit.reporting.comparison import INTERCEPT, UNCONVERGED, Comparison, paired_rows
from panelkit.reporting.conventions import conventions_of
from panelkit.reporting.effects import effects_of
from panelkit.reporting.labels import capitalised
from panelkit.reporting.numbers import format_number, format_share, known
from panelkit.reporting.scope import Scope

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Choices = Mapping[str, Mapping[str, str]]
MOST_TERMS = 3


def robustness_section(scope: Scope) -> Section:
    families = scope.content.variations.items()
    entries = [
        _entry(scope, name, choices)
        for name, choices in families
        if choices and scope.content.failures.keys().isdisjoint(choices)
    ]
    return Section("Robustness", "robustness", sections=entries)


def _entry(scope: Scope, name: str, choices: Choices) -> Section:
    comparison = scope.compare(list(choices), scope.settings)
    terms = _focal_terms(comparison)
    blocks: list[Block] = [
        Paragraph(_range_sentence(comparison, term, scope.settings.level)) for term in terms
    ]
    if scope.draws("specifications"):
        blocks += [
            _curve(comparison, choices, term, scope.figure_names.new(name, "curve", term))
            for term in terms
        ]
    file_name, title = scope.table_names.new(name, "robustness"), scope.name_label(name)
    blocks.append(_table(comparison, choices, terms, file_name, f"Robustness of {title}"))
    heading = f"{comparison.results[0].title or name}: {len(choices):,} specifications"
    return Section(heading, scope.anchors[next(iter(choices))], blocks, tag=name)


def _focal_terms(comparison: Comparison) -> list[str]:
    """The terms that `keep` names, or else the first few that every member has."""
    terms = comparison.terms
    if comparison.style.keep and len(terms) < len(comparison.all_terms):
        return terms[: 2 * MOST_TERMS]
    slopes = [term for term in terms if term != INTERCEPT] or terms
    shared = [term for term in slopes if all(term in one.estimate for one in comparison.results)]
    return (shared or slopes)[:MOST_TERMS]


def _having(comparison: Comparison, term: str) -> list[str]:
    """The members with an estimate of the term, from the least to the greatest."""
    models = comparison.models
    names = [name for name, model in models.items() if known(model.estimate.get(term))]
    return sorted(names, key=lambda name: models[name].estimate[term])


def _range_sentence(comparison: Comparison, term: str, level: float) -> str:
    models = [comparison.models[name] for name in _having(comparison, term)]
    if not models:
        return f"No specification has an estimate for {comparison.label(term)}."
    values = [model.estimate[term] for model in models]
    least, median, most = (
        format_number(float(value), comparison.style.digits)
        for value in (values[0], np.median(values), values[-1])
    )
    signs = [one.estimate[term] > 0 for one in models if one.p_value.get(term, np.nan) < level]
    return (
        f"The estimate for {comparison.label(term)} runs from {least} to {most}, with median "
        f"{median}. At the {format_share(level)} level it is significantly positive in "
        f"{sum(signs):,} and significantly negative in {len(signs) - sum(signs):,} of "
        f"{len(models):,} specifications."
    )


def _dimensions(choices: Choices) -> list[str]:
    return list(dict.fromkeys(key for chosen in choices.values() for key in chosen))


def _table(
    comparison: Comparison, choices: Choices, terms: Sequence[str], name: str, title: str
) -> Table:
    dimensions, rows = _dimensions(choices), []
    by_term = [comparison.term_cells(term) for term in terms]
    for index, (member, model) in enumerate(comparison.models.items(), 1):
        stubs = [
            Cell(f"({index})", "" if model.converged else UNCONVERGED, "left"),
            *(words(choices[member].get(key, "")) for key in dimensions),
        ]
        estimates, below = ([cells[member][side] for cells in by_term] for side in (0, 1))
        count = Cell(format_number(model.n_obs))
        rows += paired_rows([*stubs, *estimates, count], [*[Cell()] * len(stubs), *below, Cell()])
    headings = ["", *map(capitalised, dimensions), *map(comparison.label, terms), "Observations"]
    notes = [*comparison.legend(), *_shared_conventions(comparison), *comparison.style.notes]
    if not all(model.converged for model in comparison.results):
        notes.append(f"{UNCONVERGED} The estimation did not converge.")
    return Table(name, title, [Column(text) for text in headings], rows, notes)


def _shared_conventions(comparison: Comparison) -> list[str]:
    stated = [
        {
            "outcome": comparison.label(model.outcome),
            "effects": ", ".join(effects_of(model, comparison.keys[name], comparison.labels) or ()),
            **conventions_of(model, comparison.keys[name], comparison.labels),
        }
        for name, model in comparison.models.items()
    ]
    notes = [
        f"{capitalised(key)}: {text}."
        for key, text in stated[0].items()
        if text and all(facts.get(key) == text for facts in stated)
    ]
    covariances = dict.fromkeys(facts.get("covariance", "") for facts in stated)
    if len(covariances) > 1:
        notes.append(f"Covariances: {listing(filter(None, covariances))}.")
    return notes


def _curve(comparison: Comparison, choices: Choices, term: str, name: str) -> Picture:
    members = _having(comparison, term)
    options = [
        (key, value)
        for key in _dimensions(choices)
        for value in dict.fromkeys(chosen.get(key, "") for chosen in choices.values())
    ]
    found = [comparison.quantities[member][term] for member in members]
    limits = np.array([one.limits for one in found]).reshape(-1, 2)
    colours = [COLOURS[0] if lower > 0 or upper < 0 else GREY for lower, upper in limits]
    size = float(np.clip(900 / max(len(members), 1), 2, 16))
    lower_height = 0.25 + 0.17 * min(len(options), 34)
    with canvas(2.1 + lower_height) as figure:
        above, below = figure.subplots(2, sharex=True, height_ratios=[1.8, lower_height])
        places = np.arange(len(members))
        values = [one.value for one in found]
        above.axhline(0, color=GREY, linewidth=0.7, linestyle="--")
        above.vlines(places, limits[:, 0], limits[:, 1], colors=colours, linewidth=size**0.5 / 3.5)
        above.scatter(places, values, s=size, c=colours, zorder=3)
        above.set_title(fitted(comparison.label(term), 60), loc="left")
        above.set_xticks([])
        _draw_choices(below, options, [choices[member] for member in members], colours, size)
        note = (
            f"Estimates in rising order with {format_share(comparison.style.confidence)} "
            "confidence intervals, blue where these exclude zero. The marks below give each "
            "one's choices."
        )
        return picture(figure, name, f"Specification curve for {comparison.label(term)}", note)


def _draw_choices(
    axes: Axes,
    options: Sequence[tuple[str, str]],
    chosen: Sequence[Mapping[str, str]],
    colours: Sequence[str],
    size: float,
) -> None:
    marks = [
        (place, row)
        for place, own in enumerate(chosen)
        for row, (key, value) in enumerate(options)
        if own.get(key, "") == value
    ]
    shades = [colours[place] for place, _ in marks]
    places, rows = np.reshape(marks, (-1, 2)).T
    axes.scatter(places, rows, s=size, c=shades, marker="s", linewidths=0)
    for row in range(1, len(options)):
        if options[row][0] != options[row - 1][0]:
            axes.axhline(row - 0.5, color="#d5d9df", linewidth=0.6)
    labels = [fitted(f"{key}: {value}", 40, 1) for key, value in options]
    axes.set_yticks(range(len(options)), labels)
    axes.set_ylim(len(options) - 0.4, -0.6)
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
