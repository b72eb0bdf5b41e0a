"""A study file as plain values that remember their lines."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, MappingNode, ScalarNode
from ruamel.yaml.error import YAMLError

from panelkit.errors import SpecError
from panelkit.spec import InvalidSpec, Location

MAX_BYTES = 1_000_000
MAX_VALUES = 200_000
MAX_DEPTH = 30
_TAG = "tag:yaml.org,2002:"


@dataclass(frozen=True)
class Document:
    """`path` is None for a study that was given as a mapping."""

    values: Any
    path: Path | None = None
    lines: Mapping[Location, int] = field(default_factory=dict)

    @property
    def folder(self) -> Path:
        return self.path.parent if self.path else Path()

    def place(self, location: Location) -> str:
        """`study.yaml, line 7`: the line of the key, or else of the nearest key above it."""
        while location and location not in self.lines:
            location = location[:-1]
        return f"{self.path}, line {self.lines.get(location, 1)}" if self.path else ""

    @contextmanager
    def locating_faults(self) -> Iterator[None]:
        try:
            yield
        except InvalidSpec as error:
            places = [self.place(location) for location, _ in error.faults]
            lines = [
                f"{place}: {line}" if place else line
                for place, line in zip(places, error.lines(), strict=True)
            ]
            raise SpecError("\n".join(lines)) from None


def read_document(path: Path) -> Document:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise SpecError(f"{path} is over the limit of {MAX_BYTES:,} bytes. Split the study.")
        text = path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise SpecError(f"Cannot read the study {path}: {error}. Check the path.") from None
    return parse_document(text, path)


def parse_document(text: str, path: Path | None = None) -> Document:
    yaml = YAML(typ="safe", pure=True)
    builder = _Builder(yaml, path)
    try:
        root = yaml.compose(text)
        return Document(None if root is None else builder.build(root, ()), path, builder.lines)
    except (YAMLError, RecursionError) as error:
        raise SpecError(f"{path or 'The study'} is not valid YAML: {error}") from None


class _Builder:
    """Builds values itself, so that aliases are counted as they expand and no tag runs code."""

    def __init__(self, yaml: YAML, path: Path | None) -> None:
        self.yaml, self.path = yaml, path
        self.lines: dict[Location, int] = {}
        self.count = 0

    def error(self, node: Any, problem: str) -> SpecError:
        return SpecError(f"{self.path or 'The study'}, line {node.start_mark.line + 1}: {problem}")

    def build(self, node: Any, location: Location) -> Any:
        self.count += 1
        if self.count > MAX_VALUES or len(location) > MAX_DEPTH:
            raise self.error(
                node,
                f"the study is over the limit of {MAX_VALUES:,} values or {MAX_DEPTH} levels once "
                "its aliases are expanded. Split it.",
            )
        self.lines.setdefault(location, node.start_mark.line + 1)
        if isinstance(node, ScalarNode):
            return self._scalar(node)
        if isinstance(node, MappingNode):
            return self._mapping(node, location)
        return [self.build(item, (*location, index)) for index, item in enumerate(node.value)]

    def _scalar(self, node: Any) -> Any:
        kind = str(node.tag).removeprefix(_TAG)
        if kind in ("int", "float", "bool", "null"):
            return self.yaml.constructor.construct_object(node)
        if kind not in ("str", "timestamp", "value", "merge"):
            raise self.error(node, f"the tag {node.tag} is not allowed. Put the value in quotes.")
        return node.value

    def _mapping(self, node: Any, location: Location) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key, ScalarNode):
                raise self.error(key, "a key must be plain text. Check the indentation.")
            if key.value in own:
                raise self.error(key, f"the key '{key.value}' is repeated. Remove one of them.")
            self.lines[(*location, key.value)] = key.start_mark.line + 1
            built = self.build(value, (*location, key.value))
            if str(key.tag) != f"{_TAG}merge":
                own[key.value] = built
                continue
            for source in built if isinstance(built, list) else [built]:
                if not isinstance(source, dict):
                    raise self.error(key, "`<<` merges mappings only.")
                merged = {**source, **merged}
        return {**merged, **own}
