"""Each registered method's example study, loaded once and runnable on altered data."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations
from textwrap import dedent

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


@dataclass
class Example:
    name: str
    estimator: str = ""

    @cached_property
    def values(self):
        values = parse_document(dedent(get_method(self.name).example)).values
        return self._with_estimator(values) if self.estimator else values

    def _with_estimator(self, values):
        """Without the options that this estimator refuses; None if it lacks what it needs."""
        own, section = example(self.name).entry, f"{get_method(self.name).kind}s"
        written = {**own.written, "estimator": self.estimator}
        optional = written.keys() - {"method", "estimator"}
        for count in range(4):
            for dropped in combinations(sorted(optional), count):
                entry = {key: one for key, one in written.items() if key not in dropped}
                changed = {"data": values["data"], "transforms": values.get("transforms", [])}
                changed[section] = {"other": entry}
                with suppress(PanelkitError):
                    study = Study(Document(changed, EXAMPLE_FOLDER / "example.yaml"))
                    job = getattr(study, section)["other"].job
                    if getattr(getattr(job.options, "vcov", None), "type", "") == "bootstrap":
                        entry["replications"] = 20
                    job.run(study.panel)
                    return changed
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
    """`name` is a method, or METHOD:ESTIMATOR."""
    return Example(*name.split(":"))
