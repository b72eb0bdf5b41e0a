"""The lines that a study asks for under `rows` and `foot`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from panelkit.errors import SpecError, listing, suggestion
from panelkit.reporting.catalogue import Catalogue
from panelkit.reporting.comparison import Comparison, writing_of
from panelkit.reporting.labels import matching, name_words, term_label
from panelkit.reporting.lines import Line, term_line
from panelkit.reporting.quantities import Quantity, keys_of, quantity_of
from panelkit.reporting.statistic_labels import statistic_label
from panelkit.study.tables import RowSettings, TableSettings


@dataclass(frozen=True)
class OwnLines:
    """For one panel. Without a `comparison`, the table's `columns` are keys in each row's results.

    `used` gathers the paths of the results that gave a number.
    """

    catalogue: Catalogue
    table: TableSettings
    comparison: Comparison | None
    labels: Mapping[str, str]
    used: list[str] = field(default_factory=list)

    def lines(self, rows: Sequence[RowSettings]) -> list[Line]:
        return [line for row in rows for line in self._lines(row)]

    def _lines(self, row: RowSettings) -> list[Line]:
        writing = replace(writing_of(self.table), show=row.show)
        if row.digits is not None:
            writing = replace(writing, digits=row.digits, is_exact=True)
        if not (row.has_numbers or row.text):
            return [Line(row.label)]
        written = self._written(row)
        if self.comparison and row.value and not row.sources:
            if terms := matching([row.value], self.comparison.all_terms):
                lines = [term_line(self.comparison, term) for term in terms]
                return [
                    Line(row.label or one.label, _over(one.quantities, written), writing)
                    for one in lines
                ]
            if self._names_results(row.value):
                row = row.model_copy(update={"value": "", "sources": [row.value]})
        found = _over(self._found(row), written)
        return [Line(row.label or self._label(row, found), found, writing)]

    def _names_results(self, value: str) -> bool:
        """A key of the columns' own models comes before a result of the same name."""
        models = self.comparison.results if self.comparison else []
        is_key = any(value in keys_of(model) for model in models)
        return not is_key and bool(self.catalogue.matching(value))

    def _written(self, row: RowSettings) -> dict[int, Quantity]:
        """What the row gives cell by cell."""
        texts, cells = (self.table.by_place(one) for one in (row.text, row.cells))
        written = {place: Quantity("text", text=text) for place, text in texts.items() if text}
        for place, reference in cells.items():
            if reference.strip():
                path, *key = reference.split(maxsplit=1)
                full = " ".join([path, *(key or [row.value])])
                written[place] = self.catalogue.quantity(full, self.table.confidence)
                self.used.append(path)
        return written

    def _found(self, row: RowSettings) -> list[Quantity | None]:
        paths = [path for pattern in row.sources for path in self.catalogue.matching(pattern)]
        if self.comparison is None:
            found = [self._one_of(paths, row.value or key) for key in self.table.columns]
        elif row.sources or row.value:
            columns = list(self.comparison.models)
            paths = paths or self._searched(row.value, columns)
            homes = {path: self.catalogue.column_of(path, columns) for path in paths}
            self._check_homes(row, homes)
            found = [
                self._in_column(column, [one for one in homes if homes[one] == column], row)
                for column in columns
            ]
        else:
            found = [None] * self.table.width
        if not any(found) and not row.cells and row.has_numbers and not self.table.panels:
            keys = [key for path in paths for key in keys_of(self.catalogue.find(path))]
            raise SpecError(
                f"No result in this table's columns has '{row.value or listing(row.sources)}'. "
                f"{suggestion(row.value, [*keys, *self.catalogue.results])}"
            )
        return found

    def _searched(self, value: str, columns: list[str]) -> list[str]:
        """What all models have is not looked for in the results made from them."""
        own = [quantity_of(self.catalogue.find(column), value) for column in columns]
        return columns if any(own) else self.catalogue.made_from(columns)

    def _check_homes(self, row: RowSettings, homes: Mapping[str, str | None]) -> None:
        for path in row.sources:
            if path in homes and not self.catalogue.column_of(path, self.table.all_models):
                raise SpecError(
                    f"'{path}' was not made from a model of this table. Give it a column with "
                    f"`cells`, as in `cells: {{{self.table.all_models[0]}: {path}}}`."
                )

    def _in_column(self, column: str, paths: list[str], row: RowSettings) -> Quantity | None:
        found = self._one_of(paths, row.value)
        if found is None and not row.value and paths:
            return self.catalogue.quantity(paths[0])  # says which terms there are to choose from
        return found

    def _one_of(self, paths: Sequence[str], key: str) -> Quantity | None:
        confidence = self.table.confidence
        every = {path: quantity_of(self.catalogue.find(path), key, confidence) for path in paths}
        found = {path: one for path, one in every.items() if one}
        # An estimate with its error comes before a bare statistic of the same name.
        found = {path: one for path, one in found.items() if one.kind == "term"} or found
        if len(found) > 1:
            raise SpecError(
                f"{listing(found)} would share one cell{f' for {key!r}' if key else ''}. "
                "Name the one that is meant under `from`."
            )
        self.used.extend(found)
        return next(iter(found.values()), None)

    def _label(self, row: RowSettings, found: Sequence[Quantity | None]) -> str:
        first = next(filter(None, found), None)
        for name in (row.value, *row.sources):
            if name in self.labels:
                return self.labels[name]
        if first is None or (self.comparison is None and not row.value):
            return name_words(row.sources[0]) if row.sources else ""
        if first.kind == "term":
            label = term_label(first.name, self.labels)
            label = name_words(label) if label.isidentifier() and label == first.name else label
        elif first.kind in ("test", "text") or " " in first.name:
            label = first.name
        else:
            label = statistic_label(first.name, self.labels)
        is_p_value = list(row.show[:1]) == ["p_value"] or row.value.rpartition("/")[2] == "p_value"
        return f"{label} (p-value)" if is_p_value else label


def _over(found: Sequence[Quantity | None], own: Mapping[int, Quantity]) -> list[Quantity | None]:
    return [own.get(place, one) for place, one in enumerate(found)]
