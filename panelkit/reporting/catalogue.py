"""A study's results by name, and which were made from which."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from panelkit.errors import SpecError, suggestion, unknown
from panelkit.reporting.content import Failure
from panelkit.reporting.quantities import Quantity, keys_of, quantity_of
from panelkit.results import ModelResult, Result


class Unavailable(Exception):
    """What was asked for needs a result that failed."""


@dataclass(frozen=True)
class Catalogue:
    results: Mapping[str, Result]
    failures: Mapping[str, Failure]

    def find(self, path: str) -> Result:
        """A result, or a part such as `gmm/hansen`."""
        name, _, rest = path.partition("/")
        if path in self.results:
            return self.results[path]
        if name in self.failures:
            raise Unavailable(name)
        if name not in self.results:
            raise unknown("result", name, self.results)
        parts = dict(descendants(self.results[name]))
        if rest not in parts:
            raise SpecError(f"'{name}' has no part '{rest}'. {suggestion(rest, parts)}")
        return parts[rest]

    def model(self, path: str) -> ModelResult:
        found = self.find(path)
        if not isinstance(found, ModelResult):
            raise SpecError(f"'{path}' is a test, not a model. Name it under `foot` or `rows`.")
        return found

    def matching(self, pattern: str) -> list[str]:
        """The paths whose result's name fits the pattern, where `*` is any text."""
        name, slash, rest = pattern.partition("/")
        for failed in (one for one in self.failures if fnmatchcase(one, name)):
            raise Unavailable(failed)
        return [one + slash + rest for one in self.results if fnmatchcase(one, name)]

    def quantity(self, reference: str, confidence: float = 0.95) -> Quantity:
        """From a result's path and a key in it, as in `fixed capital`."""
        path, _, key = reference.strip().partition(" ")
        result, key = self.find(path), key.strip()
        found = quantity_of(result, key, confidence)
        if found is None:
            cause = f"'{path}' has no '{key}'." if key else f"Say which term of '{path}' is meant."
            raise SpecError(f"{cause} {suggestion(key, keys_of(result))}")
        return found

    def column_of(self, path: str, columns: Collection[str]) -> str | None:
        """The nearest of the `columns` from which a result was made. Of several, its last."""
        name = path if path in columns else path.partition("/")[0]
        if name in columns:
            return name
        parents = parents_of(self.results[name]) if name in self.results else []
        found = (self.column_of(parent, columns) for parent in reversed(parents) if parent != name)
        return next(filter(None, found), None)

    def made_from(self, columns: Collection[str]) -> list[str]:
        """The columns, and the results that were made from them."""
        for name, failure in self.failures.items():
            if failure.section == "models" and not failure.formula:
                raise Unavailable(name)  # it may be one of them
        made = [name for name in self.results if self.column_of(name, columns)]
        return list(dict.fromkeys([*columns, *made]))


def parents_of(result: Result) -> Sequence[str]:
    """The names of the models that a result examines or derives from."""
    named = result.options.get("models") or result.options.get("model") or []
    return [named] if isinstance(named, str) else [one for one in named if isinstance(one, str)]


def descendants(result: Result, prefix: str = "") -> Iterator[tuple[str, Result]]:
    """Every part at any depth, under a path such as `firm[3]/long_run`."""
    for key, part in result.parts.items():
        yield prefix + key, part
        yield from descendants(part, f"{prefix}{key}/")
