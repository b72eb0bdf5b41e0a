"""A study file as plain values that remember their lines."""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, MappingNode, ScalarNode
from ruamel.yaml.composer import Composer, ComposerError
from ruamel.yaml.error import YAMLError

from panelkit.data.decoding import WESTERN, Undecodable, as_utf8
from panelkit.errors import SpecError, listing
from panelkit.spec import InvalidSpec, Location
from panelkit.study.comments import check_comments
from panelkit.study.indentation import with_misplaced_key
from panelkit.study.yaml_faults import BACKSLASH, explain

_DATA_SUFFIXES = (".csv", ".tsv", ".dta", ".xlsx", ".xls", ".parquet", ".sav", ".rds")
MAX_BYTES = 1_000_000
MAX_VALUES = 200_000
MAX_CHARACTERS = 5_000_000
MAX_DEPTH = 30
_TAG = "tag:yaml.org,2002:"
_COMMENT = re.compile(r"[ \t]+#.{0,500}")
_KINDS = ("map", "seq", "str", "int", "float", "bool", "null", "timestamp", "value", "merge")


@dataclass(frozen=True)
class Document:
    """`path` is None for a study that was given as a mapping. `notes` say what was guessed.

    `comments` has each unquoted value that a comment follows, with the rest of its line.
    """

    values: Any
    path: Path | None = None
    lines: Mapping[Location, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    comments: Mapping[Location, tuple[str, str]] = field(default_factory=dict)

    @property
    def folder(self) -> Path:
        return self.path.parent if self.path else Path()

    def place(self, location: Location) -> str:
        """`study.yaml, line 7`: the line of the key, or else of the nearest key above it."""
        while location and location not in self.lines:
            location = location[:-1]
        return f"{self.path}, line {self.lines.get(location, 1)}" if self.path else ""

    def with_comments_checked(self, columns: Collection[str]) -> Document:
        doubts = check_comments(self.comments, columns)
        notes = [f"Line {self.lines[location]} of the study: {doubt}" for location, doubt in doubts]
        return replace(self, notes=(*self.notes, *notes), comments={})

    @contextmanager
    def locating_faults(self) -> Iterator[None]:
        try:
            yield
        except InvalidSpec as found:
            error = _said_once(with_misplaced_key(found, self.values))
            places = [self.place(location) for location, _ in error.faults]
            lines = [
                f"{place}: {line}" if place else line
                for place, line in zip(places, error.lines(), strict=True)
            ]
            raise SpecError("\n".join(lines)) from None


def _said_once(error: InvalidSpec) -> InvalidSpec:
    """A fault under an anchor recurs in every entry that takes its keys."""
    alike: dict[tuple[Location, str], list[Location]] = {}
    for location, message in error.faults:
        is_option = len(location) > 2 and location[0] in ("models", "tests")
        alike.setdefault((location[2:] if is_option else location, message), []).append(location)
    faults = []
    for (_, message), (first, *others) in alike.items():
        names = [location[1] for location in others if len(location) > 2]
        if len(names) > 1:
            faults.append((first, f"{message} Likewise in {listing(names)}."))
        else:
            faults += [(location, message) for location in (first, *others)]
    return InvalidSpec(faults)


def read_document(path: Path) -> Document:
    if path.suffix.lower() in _DATA_SUFFIXES:
        raise SpecError(f"{path} is a data file, not a study. Write one with `panelkit init`.")
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise SpecError(f"Cannot read the study {path}: {reason}. Check the path.") from None
    _check_size(len(data), path)
    try:
        text, guess = as_utf8(data)
    except Undecodable as error:
        raise SpecError(f"Cannot read the study {path}: {error}. Save it as UTF-8.") from None
    # A study has too little text to tell the other code pages apart.
    if guess not in (None, WESTERN):
        line = re.split(rb"[\x80-\xff]", data, maxsplit=1)[0].count(b"\n") + 1
        raise SpecError(f"{path}, line {line}: this text is not UTF-8. Save the file as UTF-8.")
    document = parse_document(text.decode(), path)
    note = f"The study file is not UTF-8 and was read as {guess}. Save it as UTF-8 to be sure."
    return replace(document, notes=(note,)) if guess else document


def _check_size(size: int, path: Path | None) -> None:
    if size > MAX_BYTES:
        raise SpecError(
            f"{path or 'The study'} is over the limit of {MAX_BYTES:,} bytes. Split it."
        )


def parse_document(text: str, path: Path | None = None) -> Document:
    _check_size(len(text), path)
    text = _tidied(text)
    yaml = YAML(typ="safe", pure=True)
    yaml.Composer = _Composer
    builder = _Builder(path, text)
    try:
        with warnings.catch_warnings(action="ignore"):
            root = yaml.compose(text)
    # The parser also meets some faults, such as an escape beyond Unicode, with plain errors.
    except (YAMLError, ValueError, OverflowError, AssertionError) as error:
        line, problem = explain(error, text)
        raise SpecError(f"{path or 'The study'}, line {line}: {problem}") from None
    if root is None:
        raise SpecError(f"{path or 'The study'} is empty. Give it `data` and `models`.")
    return Document(builder.build(root, ()), path, builder.lines, comments=builder.comments)


def _tidied(text: str) -> str:
    """Without what copying from a web page or a chat adds; every line keeps its number."""
    text = unicodedata.normalize("NFC", text).removeprefix("\ufeff")
    text = re.sub(r"\r\n?", "\n", text).replace("\u200b", "")
    text = re.sub("[\xa0\u2007\u202f\u3000]", " ", text)
    lines = ["" if line.startswith("```") else line.rstrip(" \t") for line in text.split("\n")]
    return "\n".join(lines)


class _Composer(Composer):
    """Stops at the depth limit, long before Python's stack would."""

    levels = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.levels += 1
        if self.levels > MAX_DEPTH + 1:
            problem = f"the study is over the limit of {MAX_DEPTH} levels"
            raise ComposerError(None, None, problem, self.parser.peek_event().start_mark)
        node = super().compose_node(parent, index)
        self.levels -= 1
        return node


class _Builder:
    """Builds values itself, so that aliases are counted as they expand and no tag runs code."""

    def __init__(self, path: Path | None, text: str) -> None:
        self.path, self.text = path, text
        self.comments: dict[Location, tuple[str, str]] = {}
        self.lines: dict[Location, int] = {}
        self.count = self.characters = 0

    def error(self, node: Any, problem: str) -> SpecError:
        return SpecError(f"{self.path or 'The study'}, line {node.start_mark.line + 1}: {problem}")

    def build(self, node: Any, location: Location) -> Any:
        self.count += 1
        self.characters += len(node.value) if isinstance(node, ScalarNode) else 0
        for used, limit, what in (
            (self.count, MAX_VALUES, "values"),
            (self.characters, MAX_CHARACTERS, "characters"),
            (len(location), MAX_DEPTH, "levels"),
        ):
            if used > limit:
                raise self.error(
                    node,
                    f"the study is over the limit of {limit:,} {what} once its aliases are "
                    "expanded. Split it.",
                )
        if str(node.tag).removeprefix(_TAG) not in _KINDS:
            raise self.error(node, f"the tag {node.tag} is not allowed. Put the value in quotes.")
        self.lines.setdefault(location, node.start_mark.line + 1)
        if isinstance(node, ScalarNode):
            if node.style is None and (comment := _COMMENT.match(self.text, node.end_mark.index)):
                self.comments[location] = node.value, comment[0]
            return self._scalar(node)
        if isinstance(node, MappingNode):
            return self._mapping(node, location)
        return [self.build(item, (*location, index)) for index, item in enumerate(node.value)]

    def _scalar(self, node: Any) -> Any:
        kind = str(node.tag).removeprefix(_TAG)
        if kind == "null":
            return None
        if kind == "bool" and node.value.lower() in ("true", "false"):
            return node.value.lower() == "true"
        # A leading zero marks a code such as 007, which a number would lose.
        if kind in ("int", "float") and not re.fullmatch("0[0-9]+", node.value):
            with suppress(ValueError):
                number = re.sub(r"(?i)\.(inf|nan)", r"\1", node.value)
                return int(number) if kind == "int" else float(number)
        return self._text(node)

    def _text(self, node: Any) -> str:
        if re.search("[\x00\ud800-\udfff]", node.value):
            raise self.error(node, "an escape gives a character that text cannot hold. Remove it.")
        if node.style == '"' and re.search(
            r"[\a\b\f\v\x1b]|(\t|\r|\n).*\.[A-Za-z]{2,8}$", node.value
        ):
            raise self.error(node, BACKSLASH)
        return str(node.value)

    def _mapping(self, node: Any, location: Location) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key, value in node.value:
            if not isinstance(key, ScalarNode):
                raise self.error(key, "a key must be plain text. Put text with brackets in quotes.")
            self._text(key)
            self.characters += len(key.value)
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
