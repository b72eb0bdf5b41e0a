"""What `{{...}}` stands for in a study's prose: a number, a table or a figure."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

from panelkit.errors import SpecError, suggestion

NUMBERS = ("estimate", "error", "p", "lower", "upper", "value")
EXHIBITS = ("table", "figure")
# The first words of the default tables and figures that are not named after an entry.
_STANDARD = {
    "table": ("models", "tests", "variables", "dropped", "diagnose"),
    "figure": ("models", "events", "coverage", "diagnose"),
}
# Code is matched too, so that braces inside it stay text.
QUOTE = re.compile(r"```.*?```|`[^`\n]*`|\{\{((?:(?!\{\{).)*?)\}\}", re.DOTALL)


@dataclass(frozen=True)
class Quote:
    """As in `{{estimate fixed capital | 2}}`: a kind, a name, a key and decimal places."""

    kind: str
    name: str
    key: str = ""
    digits: int | None = None

    @classmethod
    def parse(cls, text: str) -> "Quote":
        found = re.fullmatch(r"(\S+) (\S+) ?(.*?)(?: ?\| ?(\d))?", " ".join(text.split()))
        if not found or found[1] not in (*NUMBERS, *EXHIBITS):
            hint = suggestion(found[1], (*NUMBERS, *EXHIBITS)) if found else ""
            raise SpecError(
                f"Cannot read {{{{{text}}}}}. Write as in {{{{estimate MODEL TERM}}}} or "
                f"{{{{table NAME}}}}, or put it in backticks. {hint}".strip()
            )
        return cls(found[1], found[2], found[3], int(found[4]) if found[4] else None)

    def check_exhibit(self, named: Collection[str], owners: Iterable[str]) -> None:
        """Refuse a table or figure that is not `named`, and that no run could make.

        Which default ones there are depends on the results, but each starts as one of `owners`.
        """
        starts = {*_STANDARD[self.kind], *map(_first_word, owners)}
        # A name with no ASCII letter leaves no trace in its files' names.
        if self.name not in named and starts.isdisjoint({"", _first_word(self.name)}):
            hint = suggestion(self.name, named) if named else "Name it in the report's settings."
            raise SpecError(f"Unknown {self.kind} '{self.name}'. {hint}")


def _first_word(name: str) -> str:
    return next(iter(re.findall(r"[A-Za-z0-9_]{1,80}", name)), "")


def quotes_in(text: str) -> list[Quote]:
    return [Quote.parse(found[1]) for found in QUOTE.finditer(text) if found[1] is not None]
