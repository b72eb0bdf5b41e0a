"""One of two samples that are pooled: rows of the study's data, or a file of its own."""

from collections.abc import Callable, Mapping
from typing import Any, Literal, Self

from pydantic import ModelWrapValidatorHandler, ValidationInfo, WrapValidator, model_validator

from panelkit.data.formats.request import Request
from panelkit.data.panel import Layout, Panel, draft
from panelkit.data.reading import read_file
from panelkit.data.source import FileOptions
from panelkit.errors import SpecError, suggestion
from panelkit.names import matching_name
from panelkit.sample.nodes import Node, Operation
from panelkit.sample.options import FormulaOptions
from panelkit.sample.sample import Sample
from panelkit.spec import Context, InputFile

Role = Literal["cross_section", "time_series"]


def _any_columns(value: Any, handler: Callable[[Any], Any], info: ValidationInfo) -> Any:
    """Validate without checking names against the study's columns; a file has its own."""
    context = Context.of(info)
    columns, used = context.columns, context.used_columns
    context.columns, context.used_columns = None, []
    try:
        return handler(value)
    finally:
        context.columns, context.used_columns = columns, used


OUTSIDE_THE_STUDY = WrapValidator(_any_columns)


class Source(FormulaOptions, FileOptions):
    """A regression on some rows of the study's data, or on another file."""

    path: InputFile | None = None
    """A file to use in place of the study's data. It needs no entity or time column."""
    time: str | None = None
    """The column of that file which lags follow; by default the study's, if the file has it."""

    @model_validator(mode="wrap")
    @classmethod
    def _own_columns(
        cls, values: Any, handler: ModelWrapValidatorHandler[Self], info: ValidationInfo
    ) -> Self:
        has_file = isinstance(values, Mapping) and values.get("path")
        source: Self = _any_columns(values, handler, info) if has_file else handler(values)
        return source

    @model_validator(mode="after")
    def _file_options_need_a_file(self) -> Self:
        self.only_with(self.path is not None, "`path`", "time", *FileOptions.model_fields)
        return self

    def rows(self, study: Panel, role: Role, where: Node | None) -> Sample:
        """The sample. `where` is a further condition on the study's data."""
        if self.path is not None:
            return self.sample(self._own_panel(study, role))
        if where is not None and self.where is not None:
            where = Operation("and", (where, self.where))
        return Sample.select(study, self.formula, where=where or self.where)

    def _own_panel(self, study: Panel, role: Role) -> Panel:
        """Without a time column each row stands alone, so no lag ever follows the row order."""
        assert self.path is not None
        request = Request(self.path.path, self, (), header_only=True)
        names = list(read_file(request).frame.columns)
        for name in (*self.formula.columns(), *filter(None, [self.time])):
            if matching_name(name, names) is None:
                hint = suggestion(name, names)
                raise SpecError(f"{self.path.written} has no column '{name}'. {hint}")
        time = matching_name(self.time or study.time, names)
        entity = matching_name(study.entity, names) if time else None
        table = read_file(Request(self.path.path, self, (entity,) if entity else (), time))
        if entity is None and role == "time_series" and time is not None:
            entity = "(series)"
            table.frame[entity] = 1
        keys = ((entity,) if entity else (), time)
        return Layout(draft(table)).keyed(*keys, time_format=self.time_format)
