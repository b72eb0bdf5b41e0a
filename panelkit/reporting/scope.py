"""What every part of one report shares."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

from panelkit.data.panel import Layout, Panel
from panelkit.errors import PanelkitError, SpecError, counted, listing, unknown
from panelkit.names import label_text
from panelkit.reporting.blocks import Names
from panelkit.reporting.catalogue import Catalogue, Unavailable
from panelkit.reporting.comparison import Comparison, Keys
from panelkit.reporting.content import Failure, ReportContent
from panelkit.reporting.labels import name_words, term_label
from panelkit.results import ModelResult
from panelkit.study.report import FigureKind, ReportSettings
from panelkit.study.tables import TableStyle

# Ends the name of a file that lacks a failed result, so that no paper takes it for the whole.
INCOMPLETE = "incomplete"
Member = TypeVar("Member")
SECTIONS = (
    "summary",
    "data",
    "diagnoses",
    "models",
    "robustness",
    "tests",
    "simulations",
    "references",
    "provenance",
    "entities",
    "warnings",
)


@dataclass
class Scope:
    """The content, its wording, and what the report has shown so far.

    `placed` are the results in the study's own tables. `headlines` has the title, the name and
    the models of each table of results, for the summary.
    """

    content: ReportContent
    table_names: Names = field(default_factory=Names)
    figure_names: Names = field(default_factory=Names)
    placed: set[str] = field(default_factory=set)
    headlines: list[tuple[str, str, Comparison]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.table_names.taken.update(name.lower() for name in self.settings.tables)
        self.figure_names.taken.update(name.lower() for name in self.settings.plots)
        tables = self.settings.result_tables.values()
        self.placed.update(name for table in tables for name in table.all_models)

    @property
    def settings(self) -> ReportSettings:
        return self.content.settings

    @cached_property
    def catalogue(self) -> Catalogue:
        return Catalogue({**self.content.models, **self.content.tests}, self.content.failures)

    @cached_property
    def panels(self) -> dict[str, Panel]:
        """By dataset; the main one has no name."""
        main = {"": self.content.panel} if self.content.panel else {}
        return main | {name: one.panel for name, one in self.content.datasets.items()}

    def panel_of(self, dataset: str) -> Panel:
        if dataset not in self.panels:
            raise (
                Unavailable(dataset)
                if self.content.failures
                else unknown("dataset", dataset, self.panels)
            )
        return self.panels[dataset]

    @cached_property
    def labels(self) -> dict[str, str]:
        panels = reversed(self.panels.values())
        return {
            key: one for own in panels for key, one in own.labels.items()
        } | self.settings.labels

    @cached_property
    def _keys(self) -> dict[str, Keys]:
        keys = {}
        for name, panel in self.panels.items():
            named = (
                Layout(panel).value_labels(panel.entity) if panel.entity in panel.columns else {}
            )
            entities = {label_text(value): text for value, text in named.items()}
            keys[name] = Keys(panel.entity, panel.time, entities)
        return keys

    def keys_of(self, path: str) -> Keys:
        """Of the data on which a result was computed."""
        name, datasets = path.partition("/")[0], self.content.datasets.items()
        dataset = next((key for key, one in datasets if name in one.users), "")
        return self._keys.get(dataset) or Keys(*self.content.key_columns.get(name, ()))

    def compare(self, paths: Sequence[str], style: TableStyle) -> Comparison:
        models = {path: self.catalogue.model(path) for path in paths}
        headings = [
            style.labels.get(path, ("/" in path and model.title) or name_words(path))
            for path, model in models.items()
        ]
        keys = {path: self.keys_of(path) for path in models}
        ratios = getattr(style, "exponentiate", False)
        chosen = list(models) if ratios is True else ratios or []
        return Comparison(models, headings, style, self.labels | style.labels, keys, chosen)

    @cached_property
    def family_of(self) -> dict[str, str]:
        """The family of each model that is a variation."""
        families = self.content.variations.items()
        return {member: family for family, members in families for member in members}

    @cached_property
    def anchors(self) -> dict[str, str]:
        """The anchor of each named thing in the study; variations share their family's."""
        content, names = self.content, Names(set(SECTIONS))
        kinds = (self.single_models, content.tests, content.simulations, content.diagnoses)
        own = {name: names.new(name) for kind in kinds for name in kind}
        own |= dict.fromkeys(content.failures, "")
        shared = {family: names.new(family, "robustness") for family in content.variations}
        return own | {member: shared[family] for member, family in self.family_of.items()}

    @cached_property
    def single_models(self) -> dict[str, ModelResult]:
        """The models that are not variations."""
        models = self.content.models.items()
        return {name: model for name, model in models if name not in self.family_of}

    def named(self, names: Sequence[str]) -> str:
        """A list of results, in which a family's variations are only counted."""
        counts = Counter(self.family_of[name] for name in names if name in self.family_of)
        families = [f"{counted(count, 'variation')} of {name}" for name, count in counts.items()]
        return listing([name for name in names if name not in self.family_of] + families)

    def label(self, term: str) -> str:
        return term_label(term, self.labels)

    def name_label(self, name: str) -> str:
        """The wording of a model or test. The data's label for a column so named is not it."""
        return self.settings.labels.get(name) or name_words(name)

    def failed(self, section: str) -> dict[str, Failure]:
        return {name: one for name, one in self.content.failures.items() if one.section == section}

    def draws(self, kind: FigureKind) -> bool:
        return kind in self.settings.figures


@contextmanager
def located(place: str) -> Iterator[None]:
    """Say which key of the study an error concerns. A message may start with `.key:`."""
    try:
        yield
    except PanelkitError as error:
        raise SpecError(f"{place}{'' if str(error).startswith('.') else ': '}{error}") from None


def even_batches(members: list[Member], most: int) -> list[list[Member]]:
    """As few batches of at most `most` as possible, of nearly equal size."""
    count = -(-len(members) // most)
    ends = [-(-len(members) * index // count) for index in range(1, count + 1)]
    return [members[start:end] for start, end in zip([0, *ends], ends, strict=False)]
