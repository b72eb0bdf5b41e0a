"""How names and labels are written, and when two spellings are the same name."""

import re
import unicodedata
from collections.abc import Collection

# Spaces of every width, and the invisible characters that exports leave around text.
PADDING = " \t\r\n\x00\x1a\xa0\u2007\u2009\u200b\u202f\u3000\ufeff"
_LOOK_ALIKES = str.maketrans("\xa0\u2007\u2009\u202f", "    ", "\xad\u200b\u2060\ufeff")
# A model's values by row, where a column is expected.
MODEL_VALUE = re.compile(r"\b(residual|fitted)\((\w[\w.-]*)\)")


def label_text(value: object) -> str:
    """How an entity or a category is written: 3.0 is `3`."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return str(value)


def tidy_text(text: str) -> str:
    """With plain spaces, nothing invisible, and accents composed: macOS stores é as two."""
    return unicodedata.normalize("NFC", text).translate(_LOOK_ALIKES)


def tidy_name(name: object) -> str:
    """A header without padding or line breaks, its accents composed."""
    return " ".join(tidy_text(label_text(name)).strip(PADDING).split())


def folded(name: str) -> str:
    return tidy_name(name).casefold()


def matching_name(name: str, names: Collection[str]) -> str | None:
    """`name` itself, or else the only one of `names` that differs just in case or spacing."""
    if name in names:
        return name
    wanted = folded(name)
    matches = {one for one in names if folded(one) == wanted}
    return matches.pop() if len(matches) == 1 else None


def model_value(name: str) -> tuple[str, str] | None:
    """`residual(first)` is the value `residual` of the model `first`; other names are None."""
    found = MODEL_VALUE.fullmatch(name)
    return (found[1], found[2]) if found else None
