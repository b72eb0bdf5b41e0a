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

# Terms that methods name.
_TERMS = {
    r"att": "Average effect on the treated",
    r"att\[(.+),(.+)\]": r"Cohort \1 in \2",
    r"event\[0\]": "At adoption",
    r"event\[-1\]": "1 period before",
    r"event\[1\]": "1 period after",
    r"event\[-(\d+)\]": r"\1 periods before",
    r"event\[(\d+)\]": r"\1 periods after",
    r"step\[0\]": "On impact",
    r"step\[1\]": "After 1 period",
    r"step\[(\d+)\]": r"After \1 periods",
    r"prediction": "Prediction",
    r"long_run": "Long-run effect",
    r"inverse_mills": "Inverse Mills ratio",
    r"spatial_(lag|error)": r"Spatial \1",
    r"earlier_vs_later": "Earlier against later treated",
    r"later_vs_earlier": "Later against earlier treated",
    r"vs_(never|always)": r"Treated against \1 treated",
}
_ACRONYM = re.compile(
    r"(ab|ar|ardl|att|cce(mg|p)?|cd|cips|cml|cre|s?did|(d|fm)?ols|ecm|fd|fe|f?gls|gee|gmm|hac|ht|iv"
    r"|liml|lm|lpm|lr|lsdv|p?mg|mle?|nb|pcml|ppml|ppp|qe|re|sc|sur|twfe|var|vecm|[23]sls)\d*"
)
_WORDINGS = {
    r"(\S+) in \[([^\]]*), ([^,\]]*)\]": r"\1 is \2 or \3",
    r"not missing\(([^()]*)\)": r"\1 is known",
    r"==": "=",
    r"!=": "≠",
    r">=": "≥",
    r"<=": "≤",
    r"[\"']": "",
}


def capitalised(text: str) -> str:
    """With a capital first letter, unless it starts with a symbol such as `t` or `ρ`."""
    return text[0].upper() + text[1:] if re.match(r"[a-z]{3}", text) else text


def sentence(text: str) -> str:
    return text if text.endswith((".", "?", "!")) else f"{text}."


def term_label(term: str, labels: Mapping[str, str], interactions: bool = False) -> str:
    """`lag(log(wage), 1)` reads `log(Wage) (t−1)`. A colon may also follow an equation's name."""
    if term in labels:
        return labels[term]
    for pattern, wording in _TERMS.items():
        if (found := re.fullmatch(pattern, term)) and term.partition("[")[0] not in labels:
            return found.expand(wording)
    factors = re.split(r":(?![^\[(]*[\])])", term)
    if len(factors) > 1:
        return (" × " if interactions else ": ").join(term_label(one, labels) for one in factors)
    level = re.fullmatch(r"([^\[]+)\[(.*)\]", term)
    if level and level[1] in labels:
        return f"{labels[level[1]]}: {level[2]}"
    shift = _SHIFT.fullmatch(term)
    if shift:
        sign = "−" if shift[1] == "lag" else "+"
        return f"{_operand(shift[2], labels)} (t{sign}{shift[3]})"
    if (call := re.fullmatch(r"(diff|I)\(((?:[^(),]|\([^()]*\))+)\)", term)) is None:
        return with_labels(term, labels)
    if call[1] == "I":
        text = with_labels(call[2], labels).replace(" * ", " × ")
        return re.sub(r" ?(\^|\*\*) ?([23])\b(?!\.)", lambda power: "²³"[int(power[2]) - 2], text)
    return f"Δ{_operand(call[2], labels)}"


def _operand(expression: str, labels: Mapping[str, str]) -> str:
    """In parentheses if it is a sum or a product."""
    text = term_label(expression, labels)
    is_compound = re.search(r" [-+*/] ", re.sub(r"\(.*\)", "", expression))
    return f"({text.replace(' - ', ' − ')})" if is_compound and expression not in labels else text


def with_labels(text: str, labels: Mapping[str, str]) -> str:
    return _NAME.sub(lambda found: _name_label(found, labels), text)


def phrase_label(text: str, labels: Mapping[str, str]) -> str:
    """A term, or a phrase that ends in one, as `Effect on wage` does. Other words stay."""
    if text in labels:
        return labels[text]
    if re.search(r"[\w:] \w", re.sub(r"`.*?`|\(.*\)", "", text)) is None:
        return term_label(text, labels)
    if found := re.fullmatch(r"(.+), by (.+)", text):
        return f"{phrase_label(found[1], labels)}, by {phrase_label(found[2], labels)}"
    if found := re.fullmatch(r"(Marginal effect of|Elasticity of) (.+?) (on|to) (.+)", text):
        first, second = (phrase_label(found[place], labels) for place in (2, 4))
        return f"{found[1]} {first} {found[3]} {second}"
    found = re.fullmatch(r"(.* (?:on|of|in|by)) (.+)", text)
    return f"{found[1]} {phrase_label(found[2], labels)}" if found else text


def name_words(name: str) -> str:
    """A name that a study made up, as words: `cce_mean_group` reads `CCE mean group`."""
    if numbered := re.fullmatch(r"(?:m|model|spec|col|column)_?(\d+)", name):
        return f"Model {numbered[1]}"
    words = [
        word.upper() if _ACRONYM.fullmatch(word) else word
        for word in re.split(r"[_/]+", name.removeprefix("diagnose."))
    ]
    text = " ".join(words).strip() or name
    is_word = re.match(r"[a-z]{2}", text) and not re.fullmatch(r"[ivx]+", text)
    return text[0].upper() + text[1:] if is_word else text


def condition_words(where: str, labels: Mapping[str, str]) -> str:
    """`year in [1982, 1988]` reads `Year is 1982 or 1988`."""
    if where in labels:
        return labels[where]
    text = with_labels(where, labels)
    for pattern, wording in _WORDINGS.items():
        text = re.sub(pattern, wording, text)
    return text


def _name_label(found: re.Match[str], labels: Mapping[str, str]) -> str:
    name = found[1] or found[2]
    return labels.get(name, name) if name else found[0]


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
    if lags := re.fullmatch(r"(lag|lead)\((.+),(\d{1,3}):(\d{1,3})\)", pattern):
        orders = range(int(lags[3]), int(lags[4]) + 1)
        return term in (f"{lags[1]}({lags[2]},{order})" if order else lags[2] for order in orders)
    first, *others = pattern.split("*")
    if not others:
        return term in (pattern, re.sub(r"^((?:lag|lead)\(.+)\)$", r"\1,1)", pattern))
    # Each piece takes its first place, so that no pattern can take long to fail.
    middle = "".join(f"(?>.*?{re.escape(piece)})" for piece in others[:-1])
    return bool(re.fullmatch(f"{re.escape(first)}{middle}.*{re.escape(others[-1])}", term))


def level_label(layout: Layout, column: str, value: Any) -> str:
    """A value of a column, by its label if the data give it one."""
    labelled = layout.value_labels(column) if column in layout.panel.columns else {}
    return labelled.get(value) or label_text(value)
