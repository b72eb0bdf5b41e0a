"""Bytes to UTF-8 text, for data files and studies alike."""

import codecs
import re
from collections.abc import Collection
from contextlib import suppress
from itertools import product

from panelkit.errors import DataError, listing

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
WESTERN = "cp1252"
_OTHER_CODE_PAGES = [
    *("cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp932", "gb18030", "cp949", "cp950", "mac_roman"),
]
_WESTERN_SIGNS = "€£¥°±²³µ§©®×–—‘’“”«»…·\xa0"
# What the letters of Turkish, Polish, Czech or Lithuanian turn into under cp1252.
_STRANGE_IN_THE_WEST = re.compile(r"[ðýþÐÝÞ]|[^\W\d_][³¹¿¥£Ÿ][^\W\d_]|£[^\W\d_]")
_ALPHABETS = (
    ("cp1254", "çğıöşüâîûİ"),
    ("cp1250", "ąćęłńóśźż"),
    ("cp1250", "áčďéěíňóřšťúůýž"),
    ("cp1250", "áäčďéíĺľňóôŕšťúýž"),
    ("cp1250", "čćđšž"),
    ("cp1250", "ăâîşţ"),
    ("cp1257", "ąčęėįšųūž"),
    ("cp1257", "āčēģīķļņšūž"),
)
_SAMPLE_BYTES = 50_000
_COHERENT = 0.4


class Undecodable(DataError):
    """The message gives the cause; the caller adds the file and the remedy."""


def as_utf8(
    data: bytes, encoding: str | None = None, *, whole: bool = True
) -> tuple[bytes, str | None]:
    """The text with plain line ends and no byte-order mark, and the code page if it was guessed.

    Unless `whole`, the data may stop in the middle of a character.
    """
    encoding, guessed = encoding or _marked_encoding(data), None
    if encoding or not data.isascii():
        try:
            data = _recoded(data, encoding or "utf-8", whole)
        except Undecodable:
            if encoding or _has_utf8_lines(data):
                raise
            guessed = code_page(data)
            data = _recoded(data, guessed, whole)
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removeprefix(codecs.BOM_UTF8), guessed


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    for zeros, encoding in ((data[1:200:2], "utf-16-le"), (data[0:200:2], "utf-16-be")):
        if zeros.count(0) > 0.6 * len(zeros):
            return encoding
    return None


def _recoded(data: bytes, encoding: str, whole: bool) -> bytes:
    try:
        return codecs.getincrementaldecoder(encoding)().decode(data, whole).encode()
    except UnicodeError as error:
        before = data[: getattr(error, "start", 0)]
        line = max(before.count(b"\n"), before.count(b"\r")) + 1
        raise Undecodable(f"line {line} has a character that is not valid {encoding}") from None


def _first_foreign(data: bytes) -> int:
    first = re.search(rb"[\x80-\xff]", data)
    return first.start() if first else 0


def _foreign_lines(data: bytes) -> list[bytes]:
    """Some lines that are not ASCII, from the first one on."""
    start = max(_first_foreign(data) - 200, 0)
    lines = data[start : start + _SAMPLE_BYTES].replace(b"\r", b"\n").split(b"\n")
    return [line for line in lines[:-1] or lines if not line.isascii()] or lines[-1:]


def _has_utf8_lines(data: bytes) -> bool:
    """A file in two encodings would spell one name in two ways."""
    return any(line.decode(errors="ignore").encode() == line for line in _foreign_lines(data))


def code_page(data: bytes) -> str:
    """Of text that is not UTF-8. Raises `Undecodable` unless it is clear."""
    sample = b"\n".join(_foreign_lines(data))
    if eastern := _by_alphabet(sample):
        return eastern
    if _looks_western(sample.decode(WESTERN, errors="replace")):
        return WESTERN
    from charset_normalizer import from_bytes

    words = b" ".join(re.findall(rb"[^\s,;\"]*[\x80-\xff][^\s,;\"]*", sample[:5000]))
    ranked = list(from_bytes(words, cp_isolation=_OTHER_CODE_PAGES))
    # Coherence is how well the letters fit a language; a few names fit many code pages.
    fitting = [one for one in ranked if one.coherence > _COHERENT] or ranked
    if len(fitting) != 1 or fitting[0] is not ranked[0]:
        line = data[: _first_foreign(data)].count(b"\n") + 1
        could_be = f" (perhaps {listing([one.encoding for one in ranked[:3]])})" if ranked else ""
        raise Undecodable(f"line {line} is not UTF-8, and its code page is not clear{could_be}")
    return fitting[0].encoding


def _by_alphabet(sample: bytes) -> str | None:
    """The one Eastern code page whose language has all the letters, where no Western one has."""

    def fits(page: str, alphabet: str) -> bool:
        text = sample.decode(page, errors="replace")
        letters = {one for word in re.findall(r"[^\x00-\x40]{2,}", text) for one in word}
        return {one for one in letters if not one.isascii()} <= {*alphabet, *alphabet.upper()}

    western = sample.decode(WESTERN, errors="replace")
    is_icelandic = fits(WESTERN, "áðéíóúýþæö") and re.search("(?i)[áéíóúæ]", western)
    if is_icelandic or not _STRANGE_IN_THE_WEST.search(western):
        return None
    pages = {page for page, alphabet in _ALPHABETS if fits(page, alphabet)}
    return pages.pop() if len(pages) == 1 else None


def meant_encoding(wanted: str, labels: Collection[str]) -> str | None:
    """The encoding in which one of `labels`, had the file been read so, would be `wanted`."""
    if wanted.isascii():
        return None
    for true, assumed in product(
        ("utf-8", WESTERN, *_OTHER_CODE_PAGES), (WESTERN, "cp1250", "cp1254")
    ):
        with suppress(UnicodeError):
            if wanted.encode(true).decode(assumed) in labels:
                return true
    return None


def _looks_western(text: str) -> bool:
    """Western languages scatter accented letters among plain ones."""
    runs = re.findall(r"[^\x00-\x7f]+", text)
    letters = all(one.isalpha() or one in _WESTERN_SIGNS for run in runs for one in run)
    return letters and sum(map(len, runs)) <= 1.5 * len(runs)
