"""Our spelling of a formula that was written for Stata or R. It is shown, never used."""

import re
from collections.abc import Collection, Iterator

from panelkit.names import matching_name
from panelkit.other_keys import absorbing

_LONGEST = 2000
_NAME = r"[^\W\d]\w*"
_OPERATOR = r"(?:[lf]\(\d+(?:/\d+)?\)|i?b\d+|ibn|i|c|[lfds]\d*)"
_PREFIXED = re.compile(
    rf"(?<![\w.`])(?P<operators>(?:{_OPERATOR}+\.)+)(?:(?P<name>{_NAME})|\((?P<names>[\w ]+)\))",
    re.IGNORECASE,
)
_CALLS = (
    (rf"(?<![\w.])i\(({_NAME}), *(?:ref *= *)?(-?\d+|'[^']*'|\"[^\"]*\")\)", r"C(\1, \2)"),
    (rf"(?<![\w.])i\(({_NAME}), *({_NAME}), *(?:ref *= *)?([^(),]+)\)", r"C(\1, \3):\2"),
    (rf"(?<![\w.])i\(({_NAME}), *({_NAME})\)", r"C(\1):\2"),
    (r"(?<![\w.])(i|factor|as\.factor)\(", "C("),
    (r"(?<![\w.])[lL]\(", "lag("),
    (r"(?<![\w.])[fF]\(", "lead("),
    (r"(?<![\w.])[dD]\(", "diff("),
    (r"(?<![\w.])ln\(", "log("),
    (rf"\b({_NAME}) *(?:[!~]=|<) *\.(?!\w)", r"not missing(\1)"),
    (rf"\b({_NAME}) *[=>]= *\.(?!\w)", r"missing(\1)"),
    (rf"(?<![\w.])(\d+)\.({_NAME})", r"I(\2 == \1)"),
)
_COMMANDS = r"(xt\w+|reg|regress|reghdfe|areg|logit|probit|ivregress 2sls|ivreg2) +(?=\w+ +\S)"


def _operated(operators: str, name: str) -> str:
    for operator in reversed(re.findall(_OPERATOR, operators.lower())):
        letter, periods = operator[0], operator[1:].strip("()").replace("/", ":") or "1"
        if letter in "lf":
            name = f"{'lag' if letter == 'l' else 'lead'}({name}, {periods})"
        elif letter == "d":
            name = "diff(" * min(int(periods), 9) + name + ")" * min(int(periods), 9)
        elif letter == "s":
            name = f"diff({name}, {periods})"
        elif letter != "c":
            base = re.sub(r"\D", "", operator)
            name = f"C({name}, {base})" if base else f"C({name})"
    return name


def _with_our_functions(text: str, columns: Collection[str]) -> str:
    def respell(match: re.Match[str]) -> str:
        # Data from R may have columns such as d.gdp, and this may be one of them, or a slip.
        is_own = any(column.startswith(match["operators"]) for column in columns)
        if matching_name(match[0], columns) or (is_own and match["name"] not in columns):
            return match[0]
        names = (match["name"] or match["names"]).split()
        terms = " + ".join(_operated(match["operators"], name) for name in names)
        return terms if len(names) == 1 else f"({terms})"

    text = _PREFIXED.sub(respell, text)
    for pattern, replacement in _CALLS:
        text = re.sub(pattern, replacement, text)
    return text


def _with_our_signs(text: str) -> str:
    text = re.sub(rf"\b({_NAME}) *## *\1\b", r"\1 + I(\1^2)", text)
    text = re.sub(rf"\b({_NAME}) *# *\1\b", r"I(\1^2)", text)
    text = re.sub(r" *# *", ":", re.sub(r" *## *", "*", text))
    terms = _outside_brackets(text, r"(?<=[\w)`]) +(?=[\w`])| *\+ *")
    return " + ".join(re.sub(rf"^{_NAME}\^\d+$", r"I(\g<0>)", term) for term in terms)


def _outside_brackets(text: str, separator: str) -> list[str]:
    masked = text
    while masked != (flatter := re.sub(r"`[^`]*`|\([^()]*\)|\[[^][]*\]", _filler, masked)):
        masked = flatter
    cuts = [edge for match in re.finditer(separator, masked) for edge in match.span()]
    edges = [0, *cuts, len(text)]
    return [text[start:stop].strip() for start, stop in zip(edges[::2], edges[1::2], strict=True)]


def _filler(match: re.Match[str]) -> str:
    return "_" * len(match[0])


def _listed(terms: str, columns: Collection[str]) -> str:
    items = _outside_brackets(_with_our_signs(_with_our_functions(terms, columns)), r"\+")
    return f"[{', '.join(repr(item) if ',' in item else item for item in items)}]"


def _instrumenting(endogenous: str, instruments: str, columns: Collection[str]) -> str:
    return (
        f"`method: panel_iv` with `endogenous: {_listed(endogenous, columns)}` and "
        f"`instruments: {_listed(instruments, columns)}`"
    )


class _Formula:
    """Moves what other packages write in a formula to the `options` that say it here."""

    def __init__(self, text: str, columns: Collection[str]) -> None:
        self.text, self.columns = text.strip(), columns
        self.options = [*self._stata_clauses(), *self._bracketed(), *self._bars()]
        if "~" not in self.text:
            sides = _outside_brackets(self.text, r"(?<![=!<>])=(?!=)")
            sides = (
                sides if len(sides) == 2 else re.sub(f"^{_COMMANDS}", "", self.text).split(None, 1)
            )
            self.text = " ~ ".join(sides)
        left, tilde, right = _with_our_functions(self.text, columns).partition("~")
        self.text = f"{left.strip()} ~ {_with_our_signs(right.strip())}" if tilde else left

    def _stata_clauses(self) -> Iterator[str]:
        self.text, *options = _outside_brackets(
            self.text, r",(?= *(fe|re|be|vce|r|cl|absorb)\w*\b)"
        )
        if weights := re.search(r" *\[([afp])w\w* *= *(\w+)\]", self.text):
            self.text = self.text.replace(weights[0], "")
            kind = {"a": "analytic", "f": "frequency", "p": "sampling"}[weights[1]]
            yield f"`weights: {weights[2]}` with `weight_type: {kind}`"
        self.text, *conditions = _outside_brackets(self.text, r" if ")
        for condition in conditions:
            yield f"`where: {condition.replace('&', 'and').replace('|', 'or')}`"
        if options:
            yield "what follows the comma as keys, such as `method` and `vcov`"

    def _bracketed(self) -> Iterator[str]:
        if random := re.search(r" *\+? *\(1 *\| *\w+\)", self.text):
            self.text = self.text.replace(random[0], "")
            yield "`method: random_effects`"
        if stage := re.search(r"(?<= )\(([\w. ]+)=([\w. +]+)\)", self.text):
            self.text = self.text.replace(stage[0], stage[1].strip())
            yield _instrumenting(stage[1].strip(), stage[2].strip(), self.columns)

    def _bars(self) -> Iterator[str]:
        self.text, *parts = _outside_brackets(self.text, r"\|")
        for part in parts:
            endogenous, is_stage, instruments = part.partition("~")
            if is_stage:
                self.text = f"{self.text} + {endogenous.strip()}".replace("~ 1 + ", "~ ")
                yield _instrumenting(endogenous.strip(), instruments.strip(), self.columns)
            elif part and part != "0":
                method = "" if "~" in "".join(parts) else "`method: within` and "
                yield f"{method}{absorbing(part)} for the fixed effects"


def respelled(text: str, columns: Collection[str], kind: str) -> tuple[str, list[str]] | None:
    """A `formula`, `terms` or an `expression` as we write it, and the options that go with it."""
    if len(text) > _LONGEST:
        return None
    options: list[str] = []
    if kind == "formula":
        formula = _Formula(text, columns)
        ours, options = formula.text, formula.options
    else:
        ours = _with_our_functions(text, columns)
        ours = _with_our_signs(ours) if kind == "terms" else ours
    return None if ours.replace(" ", "") == text.replace(" ", "") else (ours, options)
