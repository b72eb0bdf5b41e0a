"""Text of a file that does not say, or wrongly says, how it is encoded."""

import codecs
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from panelkit.data.decoding import WESTERN, Undecodable, code_page
from panelkit.data.table import Table


def redecoded(table: Table, encoding: str | None) -> Table:
    """`table` was read as Latin-1, which keeps every byte. Without `encoding` it is guessed."""
    frame = table.frame.copy(deep=False)
    worded = [name for name, kind in frame.dtypes.items() if kind.kind == "O"]
    texts = {*map(str, frame.columns), *filter(None, table.labels.values())}
    texts.update(text for labels in table.value_labels.values() for text in labels.values())
    texts.update(one for name in worded for one in frame[name].unique() if isinstance(one, str))
    foreign = sorted(text for text in texts if not text.isascii())
    if not foreign:
        return table
    right, notes = _decoded(foreign, encoding)

    def mended(text: str) -> str:
        return right.get(text, text)

    for name in worded:
        frame[name] = _mapped(frame[name], mended)
    labels = {name: mended(label) for name, label in table.labels.items()}
    value_labels = {
        name: {code: mended(text) for code, text in labelled.items()}
        for name, labelled in table.value_labels.items()
    }
    table = replace(table, labels=labels, value_labels=value_labels, notes=(*table.notes, *notes))
    names = {str(name): mended(str(name)) for name in frame.columns}
    return replace(table.described(names), frame=frame.rename(columns=names))


def _mapped(column: pd.Series, change: Callable[[str], str]) -> pd.Series:
    codes, values = pd.factorize(column)
    changed = pd.array([change(value) for value in values], dtype="str")
    return pd.Series(changed.take(codes, allow_fill=True), index=column.index)


def _decoded(texts: Iterable[str], encoding: str | None) -> tuple[dict[str, str], list[str]]:
    stored = {text: text.encode("latin-1", errors="replace") for text in texts}
    right: dict[str, str] = {}
    notes = []
    for text, data in () if encoding else stored.items():
        # A field of fixed width may end in the middle of a character.
        with suppress(UnicodeDecodeError):
            found = codecs.getincrementaldecoder("utf-8")().decode(data)
            right |= {} if found.isascii() else {text: found}
    rest = {text: data for text, data in stored.items() if text not in right}
    if rest and not encoding:
        try:
            encoding = code_page(b"\n".join([*rest.values(), b""]))
        except Undecodable:
            encoding = WESTERN
        notes.append(
            f"The text is not UTF-8 and was read as {encoding} (`encoding` overrides this)."
        )
    for text, data in rest.items():
        # Bytes that the encoding lacks stay apart, so that no two names become one.
        right[text] = data.decode(encoding or WESTERN, errors="backslashreplace")
    return right, notes
