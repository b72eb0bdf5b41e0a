"""Keys at the wrong depth: valid YAML, but not the study that was meant."""

from collections.abc import Iterator, Mapping
from typing import Any

from panelkit.spec import InvalidSpec, Location

_SECTIONS = ("data", "transforms", "datasets", "models", "tests", "simulations", "report")
_TOP = (*_SECTIONS, "version", "title", "conventions", "diagnose")
_OF_DATA = ("path", "dataset", "entity", "time")
_OF_ENTRY = ("method", "formula")
_AT_MARGIN = "This is a section of its own. Start it at the left margin, with no indentation."
_EXAMPLE = "as in\n  {section}:\n    NAME:\n      method: ..."
Faults = Iterator[tuple[Location, str]]


def with_misplaced_key(error: InvalidSpec, study: Any) -> InvalidSpec:
    """If a faulty key is merely misplaced, only that fault: it explains the others."""
    if isinstance(study, Mapping):
        for location, message in (*_at_top(study), *_in_data(study), *_in_entries(study)):
            if any(at[: len(location)] == location for at, _ in error.faults):
                return InvalidSpec([(location, message)])
    return error


def _is_entry(value: Any) -> bool:
    return isinstance(value, Mapping) and isinstance(value.get("method"), str)


def _at_top(study: Mapping[str, Any]) -> Faults:
    section = "models"
    for key, value in study.items():
        if key in _TOP:
            section = key if key in ("models", "tests") else section
        elif key in _OF_DATA:
            yield (key,), "This key belongs to `data`. Indent it below that, by two spaces."
        elif key in _OF_ENTRY:
            example = _EXAMPLE.format(section=section)
            yield (key,), f"This key belongs to a model or a test. Indent it, {example}"
        elif _is_entry(value):
            yield (key,), f"This belongs to `{section}`. Indent it and its keys below that."


def _in_data(study: Mapping[str, Any]) -> Faults:
    if isinstance(data := study.get("data"), Mapping):
        yield from ((("data", key), _AT_MARGIN) for key in data if key in _TOP)


def _in_entries(study: Mapping[str, Any]) -> Faults:
    for section in ("models", "tests"):
        entries, example = study.get(section), _EXAMPLE.format(section=section)
        if isinstance(entries, list):
            yield (section,), f"Each {section[:-1]} has a name, and no dash before it, {example}"
        if not isinstance(entries, Mapping):
            continue
        name = None
        for key, entry in entries.items():
            if not isinstance(entry, Mapping) and entry is not None:
                yield from _stray_option(section, key, name, example)
            elif key in _SECTIONS and entry and not _is_entry(entry):
                yield (section, key), _AT_MARGIN
            elif isinstance(entry, Mapping):
                yield from _in_entry(entry, (section, key))
            name = key


def _stray_option(section: str, key: str, name: str | None, example: str) -> Faults:
    if key in _TOP:
        yield (section, key), _AT_MARGIN
    elif name is None and key in _OF_ENTRY:
        yield (section, key), f"A {section[:-1]} needs a name above its keys, {example}"
    elif name is not None and key in (*_OF_ENTRY, "vcov", "where", "effects", "model"):
        yield (section, key), f"This is a key of '{name}'. Indent it further than that name."


def _in_entry(entry: Mapping[str, Any], place: Location) -> Faults:
    for key, value in entry.items():
        if _is_entry(value):
            yield (*place, key), f"This stands inside '{place[-1]}'. Indent it as far as that name."
        elif key in ("tests", "simulations", "report", "transforms"):
            yield (*place, key), _AT_MARGIN
