"""How terms and statistics are worded, and which terms a table shows."""

import re
from collections.abc import Iterable, Mapping, Sequence

_STATISTICS = {
    "n_obs": "Observations",
    "n_entities": "Entities",
    "n_informative": "Informative entities",
    "r2": "R²",
    "r2_within": "Within R²",
    "r2_between": "Between R²",
    "r2_overall": "Overall R²",
    "r2_adjusted": "Adjusted R²",
    "log_likelihood": "Log-likelihood",
    "rss": "Residual sum of squares",
    "df_residual": "Residual degrees of freedom",
    "df_inference": "Degrees of freedom for inference",
    "small_sample_factor": "Small-sample factor",
}
_GREEK = {
    "alpha": "α",
    "beta": "β",
    "gamma": "γ",
    "delta": "δ",
    "theta": "θ",
    "lambda": "λ",
    "rho": "ρ",
    "sigma": "σ",
    "tau": "τ",
    "phi": "φ",
}
_ACRONYMS = {"aic", "bic", "adf", "att", "ate", "hac", "lm", "lr", "rss", "sd", "se", "rmse"}
# A name that is not a function, or else a level or quoted text, which stay as they are.
_NAME = re.compile(r"""\[[^\]]*\]|"[^"]*"|'[^']*'|`([^`]+)`|(?<![\w.])([^\W\d][\w.]*+)(?!\()""")
_SHIFT = re.compile(r"\b(lag|lead)\(((?:[^(),]|\([^()]*\))+), (\d+)\)")


def statistic_label(name: str, labels: Mapping[str, str]) -> str:
    if name in labels or name in _STATISTICS:
        return labels.get(name) or _STATISTICS.get(name, "")
    if "[" in name:
        return name
    first, *rest = name.split("_")
    if first in _GREEK:
        return f"{_GREEK[first]} ({' '.join(rest)})" if rest else _GREEK[first]
    parts = rest if first == "n" and rest else [first, *rest]
    return capitalised(" ".join(one.upper() if one in _ACRONYMS else one for one in parts))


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
