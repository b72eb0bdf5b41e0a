"""The errors that a study or a data file can cause, and the phrases that messages share."""

from collections.abc import Iterable
from difflib import get_close_matches


class PanelkitError(Exception):
    """The base of every error that a spec or a data file can cause."""


class SpecError(PanelkitError):
    """A study, an option or a formula is wrong."""


class DataError(PanelkitError):
    """The data cannot be read, or do not suit what was asked."""


class EstimationError(PanelkitError):
    """The sample does not yield an estimate or a statistic."""


def listing(names: Iterable[object], most: int = 8) -> str:
    """Join names with commas, cutting a long list short."""
    texts = [str(name) for name in names]
    shown = ", ".join(texts[:most])
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most} more"


def counted(number: int, singular: str, plural: str | None = None) -> str:
    """Write `1 row` or `1,200 rows`."""
    return f"{number:,} {singular if number == 1 else plural or singular + 's'}"


def suggestion(name: object, choices: Iterable[object]) -> str:
    """A sentence that offers the nearest valid name, or else lists the valid ones."""
    by_lower_case = {str(choice).lower(): str(choice) for choice in choices}
    nearest = get_close_matches(str(name).lower()[:200], by_lower_case, n=1)
    if nearest:
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    if not by_lower_case:
        return "There are none to choose from."
    return f"Choose from: {listing(by_lower_case.values(), most=20)}."


def unknown(kind: str, name: object, choices: Iterable[object]) -> SpecError:
    """The error for a name that is not among `choices`."""
    return SpecError(f"Unknown {kind} '{name}'. {suggestion(name, choices)}")
