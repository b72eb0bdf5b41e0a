"""How terms, effects and tests are worded, and which terms a table shows."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from panelkit.data.panel import Layout
from panelkit.names import label_text

# A name that is not a function, or else a level or quoted text, which stay as they are.
_NAME = re.compile(r"""\[[^\]]*\]|"[^"]*"|'[^']*'|`([^`]+)`|(?<![\w.])([^\W\d][\w.]*+)(?!\()""")
_SHORT_TITLES = {
    r"Arellano-Bond test for (AR\(\d+\)).*": r"\1",
    r"(Difference-in-\w+) test of (?:the )?(.*)": r"\1 (\2)",
    r"(Hansen|Sargan|Wu-Hausman|Hausman)(?:'s)? test\b.*": r"\1",
}
_SHIFT = re.compile(r"\b(lag|lead)\(((?:[^(),]|\([^()]*\))+), (\d+)\)")


def capitalised(text: str) -> str:
    """With a capital first letter, unless it starts with a symbol such as `t` or `ρ`."""
    return text[0].upper() + text[1:] if re.match(r"[a-z]{3}", text) else text


def sentence(text: str) -> str:
    return text if text.endswith((".", "?", "!")) else f"{text}."


def term_label(term: str, labels: Mapping[str, str], interactions: bool = False) -> str:
    """`lag(log(wage), 1)` reads `log(Wage) (t−1)`. A colon may also follow an equation's name."""
    if term in labels:
        return labels[term]
    factors = re.split(r":(?![^\[(]*[\])])", term)
    if len(factors) > 1:
        return (" × " if interactions else ": ").join(term_label(one, labels) for one in factors)
    level = re.fullmatch(r"([^\[]+)\[(.*)\]", term)
    if level and level[1] in labels:
        return f"{labels[level[1]]}: {level[2]}"
    shift = _SHIFT.fullmatch(term)
    if shift:
        sign = "−" if shift[1] == "lag" else "+"
        return f"{term_label(shift[2], labels)} (t{sign}{shift[3]})"
    return _NAME.sub(lambda found: _name_label(found, labels), term)


def _name_label(found: re.Match[str], labels: Mapping[str, str]) -> str:
    name = found[1] or found[2]
    return labels.get(name, name) if name else found[0]


def effects_label(text: str, columns: Mapping[str, str]) -> str:
    """Effects given as bare `columns` are fixed: `nr, year` reads `fixed (entity, period)`."""
    names, differenced, _ = text.partition(" (differenced)")
    if not all(name in columns for name in names.split(", ")):
        return text
    worded = ", ".join(columns[name] for name in names.split(", "))
    return f"fixed ({worded}){', differenced' if differenced else ''}"


def short_titles(titles: Mapping[str, str]) -> dict[str, str]:
    """Tests by key, as a paper's table calls them. The keys stand in where titles are alike."""
    short = {key: _short_title(title) for key, title in titles.items()}
    uses = Counter([*short.values(), *(titles[key] for key in short if short[key] != titles[key])])
    return {
        key: next((text for text in (short[key], title) if text and uses[text] == 1), key)
        for key, title in titles.items()
    }


def _short_title(title: str) -> str:
    for pattern, wording in _SHORT_TITLES.items():
        if found := re.fullmatch(pattern, title):
            return found.expand(wording)
    return title


def matching(patterns: Iterable[str], terms: Sequence[str]) -> list[str]:
    """The terms that the patterns name, in the patterns' order."""
    found = [term for pattern in patterns for term in terms if _matches(pattern, term)]
    return list(dict.fromkeys(found))


def _matches(pattern: str, term: str) -> bool:
    pattern, term = (re.sub(r"[ `]", "", text) for text in (pattern, term))
    if term.endswith("]") and pattern in (term.split("[")[0], f"C({term.split('[')[0]})"):
        return True
    first, *others = pattern.split("*")
    if not others:
        return pattern == term
    # Each piece takes its first place, so that no pattern can take long to fail.
    middle = "".join(f"(?>.*?{re.escape(piece)})" for piece in others[:-1])
    return bool(re.fullmatch(f"{re.escape(first)}{middle}.*{re.escape(others[-1])}", term))


def level_label(layout: Layout, column: str, value: Any) -> str:
    """A value of a column, by its label if the data give it one."""
    labelled = layout.value_labels(column) if column in layout.panel.columns else {}
    return labelled.get(value) or label_text(value)
