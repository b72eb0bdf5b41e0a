"""Each registered method's example study, loaded once and runnable on altered data."""

from dataclasses import dataclass
from functools import cache, cached_property
from textwrap import dedent

import pytest

from panelkit.data.bundled import dataset_path
from panelkit.methods.registry import get_method, method_families
from panelkit.study.document import Document, parse_document
from panelkit.study.study import Study

# Files that an example names, such as spatial weights, are beside the bundled data sets.
EXAMPLE_FOLDER = dataset_path("grunfeld").parent

every_method = pytest.mark.parametrize(
    "name",
    [pytest.param(name, id=f"{family}/{name}") for name, family in method_families().items()],
)


@dataclass
class Example:
    name: str

    @cached_property
    def values(self):
        return parse_document(dedent(get_method(self.name).example)).values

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


example = cache(Example)
