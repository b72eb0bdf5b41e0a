"""YAML ends a value at ` #`, so Stata's `y ~ x ## z` would be read as `y ~ x`."""

import re
from collections.abc import Collection, Iterator, Mapping

from panelkit.names import matching_name
from panelkit.sample.other_syntax import respelled
from panelkit.spec import InvalidSpec, Location

# Keys below which text is terms. Any other text is a formula if it has a ~.
_TERMS = {"endogenous", "instruments", "predetermined", "level_instruments", "controls", "terms"}
_TERMS |= {"absorb", "by", "selection", "retention"}
_WORD = re.compile(r"`([^`]+)`|(?<![\w.])(?:[A-Za-z]{1,2}\d*\.)*([^\W\d]\w*)(?![\w.(])")
_FACTOR = r"(?:`[^`]+`|[\w.]+(?:\([^()]*\))?|\([^()]*\))"
_TAIL = re.compile(rf"(?P<join>\+ *)?{_FACTOR}(?: *(?:[+*:]|##?) *{_FACTOR})*")


def check_comments(
    comments: Mapping[Location, tuple[str, str]], columns: Collection[str]
) -> Iterator[tuple[Location, str]]:
    """Refuse a comment that can only be the rest of its formula, and yield those that may be.

    `comments` has, for each value that one follows, the value and the rest of its line.
    """
    faults = []
    for location, (value, rest) in comments.items():
        if location[:1] == ("report",) or ("~" not in value and _TERMS.isdisjoint(location)):
            continue
        gap, hashes, tail = re.split(r"(#+) *", rest, maxsplit=1)
        tail = re.split(r"  +# ", tail)[0].strip()
        if not (terms := _TAIL.fullmatch(tail)):
            continue
        names = ["".join(match) for match in _WORD.findall(tail)]
        are_columns = matching_name(tail, columns) or (
            names and all(matching_name(name, columns) for name in names)
        )
        cut = f"YAML takes '{hashes} {tail}' for a comment, which leaves '{value}'."
        if are_columns and not terms["join"] and (hashes == "##" or len(gap) == 1):
            kind = "formula" if "~" in value else "terms"
            ours = respelled(f"{value}{hashes}{tail}", columns, kind)
            interaction = f"`{ours[0]}`" if ours and kind == "formula" else "a*b or a:b"
            remedy = (
                f"For an interaction, write {interaction}, with C() around any category. "
                "If it is a comment, put the text before it in quotes."
            )
            faults.append((location, f"{cut} {remedy}"))
        elif are_columns or (hashes == "##" and len(gap) == 1):
            yield location, f"{cut} If that is meant, put the text before # in quotes."
    if faults:
        raise InvalidSpec(faults)
