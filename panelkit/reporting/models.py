"""The section on models: the tables that the study asks for, then the rest by outcome."""

from collections.abc import Iterable, Iterator, Sequence

from panelkit.errors import SpecError, suggestion
from panelkit.reporting.blocks import Block, Section
from panelkit.reporting.coefficient_plots import coefficient_picture
from panelkit.reporting.comparison import Comparison
from panelkit.reporting.entries import model_entry
from panelkit.reporting.labels import matching
from panelkit.reporting.model_tables import model_table
from panelkit.reporting.scope import INCOMPLETE, Scope, even_batches
from panelkit.results import ModelResult
from panelkit.study.report import TableStyle

MOST_MODELS = 6


def models_section(scope: Scope) -> Section:
    blocks: list[Block] = []
    for name, title, comparison in _comparisons(scope):
        blocks.append(model_table(comparison, name, title))
        if scope.draws("coefficients"):
            picture = coefficient_picture(comparison, scope.figure_names.new(name), title)
            blocks += [picture] if picture else []
    entries = [model_entry(scope, name, model) for name, model in scope.single_models.items()]
    return Section("Models", "models", blocks, entries)


def compare(scope: Scope, names: Sequence[str], style: TableStyle) -> Comparison:
    panel = scope.content.panel
    models = {name: scope.content.models[name] for name in names}
    headings = [style.labels.get(name, name) for name in models]
    labels, time = scope.labels | style.labels, panel.time if panel else ""
    return Comparison(models, headings, style, labels, time, scope.effect_words)


def _comparisons(scope: Scope) -> Iterator[tuple[str, str, Comparison]]:
    """Each table's file name, title and models."""
    settings = scope.settings
    failed = scope.failed("models")
    if not failed:
        _check_names(settings, scope.content.models.values(), "report")
    for name, table in settings.tables.items():
        if not failed.keys().isdisjoint(table.models):
            continue
        comparison = compare(scope, table.models, settings.style_of(table))
        _check_names(table, comparison.results, f"report.tables.{name}")
        yield name, table.title or _default_title(comparison), comparison
    for (owner, outcome), names in _default_groups(scope).items():
        # Models without one outcome, such as systems, have little to line up.
        for batch in even_batches(names, MOST_MODELS if outcome else 1):
            comparison = compare(scope, batch, settings)
            mark = INCOMPLETE if not owner and _lacks_model(scope, outcome) else ""
            name = scope.table_names.new(owner or "models", outcome or batch[0], mark)
            title = _default_title(comparison) + (" in the diagnosis" if owner else "")
            yield name, title, comparison


def _default_groups(scope: Scope) -> dict[tuple[str, str], list[str]]:
    """The models in no table, by outcome. Those that a diagnosis fitted stay apart."""
    placed = {name for table in scope.settings.tables.values() for name in table.models}
    groups: dict[tuple[str, str], list[str]] = {}
    for name, model in scope.single_models.items():
        if name not in placed:
            owners = (one for one in scope.content.diagnoses if name.startswith(f"{one}."))
            groups.setdefault((next(owners, ""), model.outcome), []).append(name)
    return groups


def _lacks_model(scope: Scope, outcome: str) -> bool:
    placed = {name for table in scope.settings.tables.values() for name in table.models}
    return bool(outcome) and any(
        name not in placed and name not in scope.family_of and failure.may_be_of(outcome)
        for name, failure in scope.failed("models").items()
    )


def _default_title(comparison: Comparison) -> str:
    outcomes = dict.fromkeys(model.outcome for model in comparison.results)
    if all(outcomes):
        return f"Estimates for {', '.join(map(comparison.label, outcomes))}"
    return f"Estimates of {', '.join(comparison.headings)}"


def _check_names(style: TableStyle, models: Iterable[ModelResult], place: str) -> None:
    """Terms and statistics are known only after the fit. A misspelt one must not just vanish."""
    models = list(models)
    terms = [term for model in models for term in (*model.estimate, *model.dropped_terms)]
    for key, patterns in (("keep", style.keep), ("drop", style.drop)):
        for pattern in patterns:
            if not matching([pattern], terms):
                hint = suggestion(pattern, terms)
                raise SpecError(f"{place}.{key}: No model has a term '{pattern}'. {hint}")
    known = [key for model in models for key in (*model.statistics, *model.parts)]
    for key in style.statistics or ():
        if key not in (*known, "n_obs", "n_entities"):
            hint = suggestion(key, known)
            raise SpecError(f"{place}.statistics: No model has a statistic '{key}'. {hint}")
