"""What every part of one report shares."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

from panelkit.errors import counted, listing
from panelkit.reporting.blocks import Names
from panelkit.reporting.content import Failure, ReportContent
from panelkit.reporting.labels import term_label
from panelkit.results import ModelResult
from panelkit.study.report import FigureKind, ReportSettings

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
    def effect_words(self) -> dict[str, str]:
        """What to call each column when it has fixed effects."""
        panel = self.content.panel
        if panel is None:
            return {}
        words = {name: self.labels.get(name, name) for name in panel.columns}
        return words | {panel.entity: "entity", panel.time: "period"}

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
        return self.settings.labels.get(name, name)

    def failed(self, section: str) -> dict[str, Failure]:
        return {name: one for name, one in self.content.failures.items() if one.section == section}

    def draws(self, kind: FigureKind) -> bool:
        return kind in self.settings.figures


def even_batches(members: list[Member], most: int) -> list[list[Member]]:
    """As few batches of at most `most` as possible, of nearly equal size."""
    count = -(-len(members) // most)
    ends = [-(-len(members) * index // count) for index in range(1, count + 1)]
    return [members[start:end] for start, end in zip([0, *ends], ends, strict=False)]
