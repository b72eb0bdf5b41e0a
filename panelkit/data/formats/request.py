"""What a reader is asked for."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from panelkit.data.source import FileOptions
from panelkit.errors import DataError, PanelkitError
from panelkit.names import folded, matching_name, tidy_name


def _look_like_data(names: Sequence[str]) -> bool:
    """Years can name columns, but not decimals, nor the same number twice."""
    cells = list(filter(None, names))
    is_unfit = len(set(cells)) < len(cells) or any("." in cell for cell in cells)
    return is_unfit and all(re.fullmatch(r"[-+]?[0-9.]+", cell) for cell in cells)


@dataclass(frozen=True)
class Request:
    """`identifiers` are the columns whose text is kept as written: `01` is not `1`.

    With `header_only`, a reader may leave out the rows. With `mendable`, a row may lack a key,
    since a step may yet fill it in or remove the row. With `lenient`, a column that cannot be
    read stops only what uses it; `repeated` gathers the names that are at fault so.
    """

    path: Path
    options: FileOptions
    identifiers: tuple[str, ...]
    time: str | None = None
    header_only: bool = False
    mendable: bool = False
    lenient: bool = False
    repeated: dict[str, str] = field(default_factory=dict)

    @property
    def keys(self) -> tuple[str, ...]:
        return (*self.identifiers, self.time) if self.time else self.identifiers

    def error(self, problem: str) -> DataError:
        return DataError(f"{self.path.name}: {problem}")

    def names(self, header: Iterable[object]) -> list[str]:
        """The tidied header, with the keys spelled as the study spells them."""
        names = [tidy_name(name) for name in header]
        if not (self.options.names or self.options.header_row) and _look_like_data(names):
            raise self.error(
                "its first row holds numbers, not column names. List these under `names`, or set "
                "`header_row`."
            )
        seen = set()
        for place, name in enumerate(names):
            if name and name in seen:
                error = self.error(f"the column name '{name}' is repeated. Rename one of them.")
                if not self.lenient or name in self.keys:
                    raise error
                self.repeated[name] = f"{error} The later one is '{name} ({place + 1})' here."
                names[place] = f"{name} ({place + 1})"
            seen.add(names[place])
        spelled = {matching_name(key, names): key for key in self.keys if key not in seen}
        return [name if name in self.keys else spelled.get(name, name) for name in names]

    def keys_in(self, cells: Sequence[str]) -> int:
        row = folded(" ".join(cells))  # rules out most rows without folding each cell
        return sum(folded(key) in row and bool(matching_name(key, cells)) for key in self.keys)

    @contextmanager
    def reading(self, kind: str) -> Iterator[None]:
        """Other libraries raise whatever they like on a damaged file."""
        try:
            yield
        except (PanelkitError, MemoryError):
            raise
        except ModuleNotFoundError as error:
            raise self.error(
                f"reading {kind} needs the package {error.name}. Install panelkit with the extra "
                f"`formats`, or run `pip install {error.name}`."
            ) from None
        except Exception as error:
            raise self.error(
                f"it cannot be read as {kind} ({error!s:.200}). Check that the file is whole and "
                "has the right extension, or save it again."
            ) from None
