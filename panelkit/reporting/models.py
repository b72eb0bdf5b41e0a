"""The section on models: the tables that the study asks for, then the rest by outcome."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from panelkit.errors import SpecError, suggestion
from panelkit.reporting.blocks import Block, Section, Table
from panelkit.reporting.catalogue import Unavailable, parents_of
from panelkit.reporting.coefficient_plots import coefficient_picture
from panelkit.reporting.entries import model_entry
from panelkit.reporting.labels import matching
from panelkit.reporting.model_tables import results_table
from panelkit.reporting.result_plots import overlaid_events
from panelkit.reporting.scope import INCOMPLETE, Scope, even_batches, located
from panelkit.results import ModelResult
from panelkit.study.tables import TableSettings, TableStyle

# A default table takes up to ten models. Of more, as in each plot, six stand together.
MOST_COLUMNS = 10
MOST_MODELS = 6


def models_section(scope: Scope) -> Section:
    if not scope.failed("models"):
        with located("report"):
            _check_names(scope.settings, scope.content.models.values())
    blocks = [*_named_tables(scope), *_default_tables(scope), *overlaid_events(scope)]
    entries = [model_entry(scope, name, model) for name, model in scope.single_models.items()]
    return Section("Models", "models", blocks, entries)


def named_table(scope: Scope, name: str, table: TableSettings) -> Table:
    _check_names(table, map(scope.catalogue.model, table.all_models))
    return results_table(scope, name, scope.settings.style_of(table))


def _named_tables(scope: Scope) -> Iterator[Block]:
    for name, settings in scope.settings.result_tables.items():
        try:
            with located(f"report.tables.{name}"):
                table = named_table(scope, name, settings)
        except Unavailable:
            continue
        yield table
        if not settings.panels and not settings.rows:
            yield from _plot(scope, name, table.title, scope.settings.style_of(settings))


def _default_tables(scope: Scope) -> Iterator[Block]:
    for (owner, outcome), names in _default_groups(scope).items():
        mark = INCOMPLETE if not owner and _lacks_model(scope, outcome) else ""
        # Models without one outcome, such as systems, have little to line up.
        batches = even_batches(names, MOST_MODELS if outcome else 1)
        files = [
            scope.table_names.new(owner or "models", outcome or one[0], mark) for one in batches
        ]
        is_joined = bool(outcome) and MOST_MODELS < len(names) <= MOST_COLUMNS
        for place, (name, batch) in enumerate(zip(files, batches, strict=True)):
            if not (is_joined and place):
                table = results_table(scope, name, _plain(scope, names if is_joined else batch))
                title = table.title + " in the diagnosis" * (owner in scope.content.diagnoses)
                yield replace(table, title=title, sequel=files[1] if is_joined else "")
            yield from _plot(scope, name, title, _plain(scope, batch))


def _plain(scope: Scope, names: Sequence[str]) -> TableSettings:
    return scope.settings.style_of(TableSettings.model_construct(models=list(names)))


def _plot(scope: Scope, name: str, title: str, settings: TableSettings) -> list[Block]:
    if not scope.draws("coefficients"):
        return []
    comparison = scope.compare(settings.models, settings).on_one_scale()
    picture = coefficient_picture(comparison, scope.figure_names.new(name), title)
    return [picture] if picture else []


def _default_groups(scope: Scope) -> dict[tuple[str, str], list[str]]:
    """The models in no table, by outcome.

    Those that a diagnosis fitted stay apart, and so does each kind of result made from a model.
    """
    groups: dict[tuple[str, str], list[str]] = {}
    for name, model in scope.single_models.items():
        if name not in scope.placed:
            owners = (one for one in scope.content.diagnoses if name.startswith(f"{one}."))
            is_derived = model.method != "partial_effects" and parents_of(model)
            owner = next(owners, model.method if is_derived else "")
            groups.setdefault((owner, model.outcome), []).append(name)
    return groups


def _lacks_model(scope: Scope, outcome: str) -> bool:
    return bool(outcome) and any(
        name not in scope.placed and name not in scope.family_of and failure.may_be_of(outcome)
        for name, failure in scope.failed("models").items()
    )


def _check_names(style: TableStyle, models: Iterable[ModelResult]) -> None:
    """Terms and statistics are known only after the fit. A misspelt one must not just vanish."""
    models = list(models)
    terms = [term for model in models for term in (*model.estimate, *model.dropped_terms)]
    panels = style.panels.values() if isinstance(style, TableSettings) else ()
    patterns = {
        "keep": [*style.keep, *(pattern for panel in panels for pattern in panel.keep)],
        "drop": style.drop,
        "controls": [pattern for group in style.controls.values() for pattern in group],
    }
    for key, pattern in ((key, one) for key, own in patterns.items() for one in own):
        if not matching([pattern], terms):
            raise SpecError(
                f".{key}: No model has a term '{pattern}'. {suggestion(pattern, terms)}"
            )
    known = [key for model in models for key in (*model.statistics, *model.parts)]
    for key in style.statistics or ():
        if key not in (*known, "n_obs", "n_entities"):
            hint = suggestion(key, known)
            raise SpecError(f".statistics: No model has a statistic '{key}'. {hint}")
