"""Each registered method's example study, loaded once and runnable on altered data."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations
from textwrap import dedent
from typing import Literal, get_args, get_origin

import pytest

from panelkit.data.bundled import dataset_path
from panelkit.errors import PanelkitError
from panelkit.methods.registry import get_method, method_families
from panelkit.study.document import Document, parse_document
from panelkit.study.study import Study

# Files that an example names, such as spatial weights, are beside the bundled data sets.
EXAMPLE_FOLDER = dataset_path("grunfeld").parent

every_method = pytest.mark.parametrize(
    "name",
    [pytest.param(name, id=f"{family}/{name}") for name, family in method_families().items()],
)

# The options whose values choose another estimator or statistic.
_CHOICES = (
    "estimator", "family", "variant", "variance", "errors", "bias_correction", "transformation",
    "deterministic", "spatial", "frailty", "distribution", "link", "instrument_set", "correlation",
    "coefficients", "transition",
)  # fmt: skip
VARIANTS = [
    f"{name}:{key}:{value}"
    for name in method_families()
    for key, field in get_method(name).options.model_fields.items()
    if key in _CHOICES and get_origin(field.annotation) is Literal
    for value in get_args(field.annotation)
    if value != field.default
]


@dataclass
class Example:
    name: str
    option: str = ""
    choice: str = ""

    @cached_property
    def values(self):
        values = parse_document(dedent(get_method(self.name).example)).values
        return self._with_choice(values) if self.option else values

    def _with_choice(self, values):
        """Without the options that this choice refuses; None if it lacks what it needs."""
        own, section = example(self.name).entry, f"{get_method(self.name).kind}s"
        written = {**own.written, self.option: self.choice}
        optional = written.keys() - {"method", self.option}
        kept = {key: values[key] for key in ("data", "transforms", "models") if key in values}
        for count in range(4):
            for dropped in combinations(sorted(optional), count):
                entry = {key: one for key, one in written.items() if key not in dropped}
                trial = Example(self.name)
                trial.values = {**kept, section: {"other": entry}}
                with suppress(PanelkitError):
                    vcov = getattr(trial.entry.job.options, "vcov", None)
                    if getattr(vcov, "type", "") == "bootstrap":
                        entry["replications"] = 20
                        del trial.study, trial.entry
                    self.panel = example(self.name).panel
                    self.result = trial.run(self.panel)
                    return trial.values
        return None

    @cached_property
    def study(self):
        return Study(Document(self.values, EXAMPLE_FOLDER / "example.yaml"))

    @cached_property
    def panel(self):
        return self.study.panel

    @cached_property
    def entry(self):
        """The first model or test that uses the method."""
        entries = [*self.study.models.values(), *self.study.tests.values()]
        return next(entry for entry in entries if entry.job.method.name == self.name)

    def run(self, panel):
        def result_of(entry):
            models = {name: result_of(self.study.models[name]) for name in entry.models}
            return entry.run(panel, models)

        return result_of(self.entry)

    @cached_property
    def result(self):
        return self.run(self.panel)


@cache
def example(name):
    """`name` is a method, or one of `VARIANTS`."""
    return Example(*name.split(":"))
