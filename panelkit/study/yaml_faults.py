"""The YAML parser's complaints, as a line, a cause and a remedy."""

import re

BACKSLASH = (
    "a backslash inside double quotes starts an escape. Write a path with / or in single quotes."
)
_QUOTE = "Put the whole value in quotes."
_INDENTATION = "the indentation does not line up with the lines above. Indent with spaces, evenly."
# A phrase of the parser's, and our words for it. The first that occurs is used.
_CAUSES = {
    "over the limit": "{problem}. Flatten it.",
    "escape": BACKSLASH,
    "quoted scalar": "a quotation mark is never closed. Close it.",
    "'\\t'": "this line has a tab, which YAML does not allow here. Use spaces.",
    "cannot start any token": f"a value cannot start with this character ({{problem}}). {_QUOTE}",
    "alias": f"a value that starts with * must name an earlier &anchor. {_QUOTE}",
    "flow sequence": "a [ is never closed, or a comma is missing. Quote text that has brackets.",
    "flow mapping": "a {{ is never closed, or a comma is missing. Quote text that has brackets.",
    "flow node": "a bracket is never closed, or a value is missing. Complete it.",
    "mapping values are not allowed": (
        "a colon is out of place. If it is part of a value, put the value in quotes; otherwise "
        "check the indentation, and that each key above ends with a colon and a space."
    ),
    "could not find expected ':'": "a key lacks its colon or the space after it. Write key: value.",
    "single document": "a second document starts here. Remove the --- line.",
    "found '<scalar>'": f"text follows a closing quotation mark or bracket. {_QUOTE}",
    "block end": _INDENTATION,
    "not allowed here": _INDENTATION,
}
# These faults lie where the construct began, not where the parser gave up.
_AT_START = ("quoted scalar", "flow sequence", "flow mapping", "could not find expected ':'")
_IN_BRACKETS = ("flow sequence", "flow mapping")
_CUT_BY_COMMENT = (
    "# starts a comment, so this line's bracket is never closed. For an interaction write a*b or "
    "a:b; put other text with # in quotes."
)


def explain(error: Exception, text: str) -> tuple[int, str]:
    if (position := getattr(error, "position", None)) is not None:
        line = text.count("\n", 0, position) + 1
        return line, f"it has the control character {text[position : position + 1]!r}. Remove it."
    problem = getattr(error, "problem", None) or str(error)
    said = f"{getattr(error, 'context', None) or ''} {problem}"
    phrase = next((phrase for phrase in _CAUSES if phrase in said), None)
    mark = getattr(error, "context_mark" if phrase in _AT_START else "problem_mark", None)
    line = mark.line + 1 if mark else 1
    if phrase != "over the limit" and re.match(r" *\t", "".join(text.split("\n")[line - 1 : line])):
        phrase = "'\\t'"
    if phrase in _IN_BRACKETS and re.search(
        r"\s#[^{[]*[]}]", "".join(text.split("\n")[line - 1 : line])
    ):
        return line, _CUT_BY_COMMENT
    cause = _CAUSES[phrase] if phrase else f"this is not valid YAML ({{problem}}). {_QUOTE}"
    return line, cause.format(problem=problem)
