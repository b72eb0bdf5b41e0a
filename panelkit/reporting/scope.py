"""What every part of one report shares."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

from panelkit.reporting.blocks import Names
from panelkit.reporting.content import ReportContent
from panelkit.reporting.labels import term_label
from panelkit.results import ModelResult
from panelkit.study.report import FigureKind, ReportSettings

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
)


@dataclass
class Scope:
    """The content, its wording, and the names of the files handed out so far."""

    content: ReportContent
    table_names: Names = field(default_factory=Names)
    figure_names: Names = field(default_factory=Names)

    def __post_init__(self) -> None:
        self.table_names.taken.update(name.lower() for name in self.settings.tables)

    @property
    def settings(self) -> ReportSettings:
        return self.content.settings

    @cached_property
    def labels(self) -> dict[str, str]:
        panel = self.content.panel
        return (panel.labels if panel else {}) | self.settings.labels

    @cached_property
    def anchors(self) -> dict[str, str]:
        """The anchor of each named thing in the study; a family's members share the family's."""
        content, names = self.content, Names(set(SECTIONS))
        kinds = (content.models, content.tests, content.simulations, content.diagnoses)
        own = {name: names.new(name) for kind in (*kinds, content.variations) for name in kind}
        families = content.variations.items()
        return own | {member: own[family] for family, members in families for member in members}

    @cached_property
    def single_models(self) -> dict[str, ModelResult]:
        """The models that are not members of a family of variations."""
        members = {name for family in self.content.variations.values() for name in family}
        return {name: one for name, one in self.content.models.items() if name not in members}

    def label(self, term: str) -> str:
        return term_label(term, self.labels)

    def name_label(self, name: str) -> str:
        """The wording of a model or test. The data's label for a column so named is not it."""
        return self.settings.labels.get(name, name)

    def draws(self, kind: FigureKind) -> bool:
        return kind in self.settings.figures


def even_batches(members: list[Member], most: int) -> list[list[Member]]:
    """As few batches of at most `most` as possible, of nearly equal size."""
    count = -(-len(members) // most)
    ends = [-(-len(members) * index // count) for index in range(1, count + 1)]
    return [members[start:end] for start, end in zip([0, *ends], ends, strict=False)]
