"""The rows that a table or a figure of the data describes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import DataError
from panelkit.names import matching_name
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.groups import Groups
from panelkit.reporting.labels import condition_words, term_label
from panelkit.sample.formula import Formula, parse_expression
from panelkit.sample.nodes import Column, Node
from panelkit.sample.sample import Sample

# Levels that say nothing without their variable.
_ANSWERS = {"0": "no", "1": "yes", "no": "no", "yes": "yes"}


@dataclass(frozen=True)
class Selection:
    """Variables are given as a study writes them. `where` and `weighting` made this selection."""

    sample: Sample
    labels: Mapping[str, str]
    where: str = ""
    weighting: str = ""

    @classmethod
    def of(cls, panel: Panel, where: str, labels: Mapping[str, str]) -> Selection:
        condition = _node(panel, where) if where else None
        return cls(Sample.select(panel, where=condition), labels, where)

    def node(self, variable: str) -> Node:
        return _node(self.sample.panel, variable)

    def having(self, *needs: str | Formula) -> Selection:
        nodes = [self.node(one) if isinstance(one, str) else one for one in needs if one]
        return replace(self, sample=self.sample.require(*nodes))

    def kept(self, rows: Mask) -> Selection:
        return replace(self, sample=self.sample.keep(rows, "in another group"))

    def weighted(self, weighting: str) -> Selection:
        found = replace(self.having(weighting), weighting=weighting)
        if (found.weights < 0).any():
            raise DataError(f"The weights {weighting} are negative in some rows. Leave those out.")
        return found.kept(found.weights > 0)

    @property
    def weights(self) -> Floats:
        return self.numbers(self.weighting) if self.weighting else np.ones(self.sample.n_obs)

    def numbers(self, variable: str) -> Floats:
        return self.sample.numbers(self.node(variable), allow_missing=True)

    def factor(self, variable: str) -> Groups:
        return Groups.of(self.sample.categories(self.node(variable)).codes)

    def texts(self, variable: str) -> list[str]:
        """Each row's level."""
        codes, names = self.factor(variable).codes, self.levels(variable)
        return [names[code] for code in codes]

    def levels(self, variable: str) -> list[str]:
        """By the study's label for `variable[level]`, or else by the data's."""
        found = self.sample.categories(self.node(variable))
        return [self.labels.get(f"{variable}[{text}]", text) for text in found.labels]

    def groups(self, variable: str, most: int) -> dict[str, Mask]:
        """The rows of each level by its label; without a variable, one group of all rows."""
        if not variable:
            return {"": np.ones(self.sample.n_obs, dtype=bool)}
        codes, names = self.factor(variable).codes, self.levels(variable)
        if len(names) > most:
            raise DataError(
                f"{variable} has {len(names):,} values, and at most {most} can be shown. Group "
                "them, or choose some with `where`."
            )
        if {name.lower() for name in names} <= _ANSWERS.keys():
            label = condition_words(variable, self.labels)
            names = [f"{label}: {_ANSWERS[name.lower()]}" for name in names]
        if len(set(names)) < len(names):
            names = [f"{name} ({code + 1})" for code, name in enumerate(names)]
        return {name: codes == code for code, name in enumerate(names)}

    def condition(self, text: str) -> str:
        return condition_words(text, self.labels)

    def note(self, *first: str) -> str:
        sample = f"Sample: {self.condition(self.where)}." * bool(self.where)
        weights = f"Weights: {term_label(self.weighting, self.labels)}." * bool(self.weighting)
        return " ".join(filter(None, [*first, weights, sample]))


def _node(panel: Panel, text: str) -> Node:
    """A lone column needs no backticks, however awkward its name."""
    is_column = text == panel.entity or matching_name(text, panel.columns)
    return Column(text) if is_column else parse_expression(text)
