"""One escaper for each format: whatever a title or a label holds, it stays text."""

import re
import unicodedata
from functools import cache

from markupsafe import Markup, escape

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029]")
_NOT_CHARACTERS = re.compile(r"[\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """Without control characters and what UTF-8 or XML cannot hold."""
    return _NOT_CHARACTERS.sub("\ufffd", _CONTROLS.sub(" ", text))


def escape_html(text: str) -> Markup:
    return escape(printable(text))


def escape_csv(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "`": r"\textasciigrave{}",
    '"': "''",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    "−": "$-$",
    "×": r"$\times$",
    "±": r"$\pm$",
    "·": r"$\cdot$",
    "→": r"$\rightarrow$",
    "←": r"$\leftarrow$",
    "√": r"$\surd$",
    "′": "$'$",
    "″": "$''$",
    "‖": r"$\|$",
    "∆": r"$\Delta$",
    "⊥": r"$\perp$",
    "ϵ": r"$\epsilon$",
    "ϕ": r"$\phi$",
    "–": "--",
    "—": "---",
    "‘": "`",
    "’": "'",
    "“": "``",
    "”": "''",
    "\u00a0": "~",
}
# The commands that pdflatex knows without a package. pylatexenc also writes many others.
_TEXT_COMMANDS = """
    b c d H i j k r u v aa AA ae AE oe OE o O l L ss dh DH dj DJ th TH ng NG textuparrow
    textdownarrow textellipsis textdagger textdaggerdbl textbullet textdegree textsection
    textparagraph textcopyright textregistered texttrademark texteuro textsterling textyen textcent
    textperthousand textonehalf textonequarter textthreequarters textdiv textmu textlnot
    textexclamdown textquestiondown guillemotleft guillemotright quotedblbase
"""
_MATH_COMMANDS = """
    alpha beta gamma delta epsilon varepsilon zeta eta theta vartheta iota kappa lambda mu nu xi
    pi varpi rho varrho sigma varsigma tau upsilon phi varphi chi psi omega Gamma Delta Theta
    Lambda Xi Pi Sigma Upsilon Phi Psi Omega not leq geq le ge neq ne approx sim simeq cong equiv
    propto ll gg prec succ preceq succeq in notin ni subset supset subseteq supseteq cup cap
    setminus emptyset forall exists neg wedge vee partial nabla infty sum prod int mp ast circ
    bullet cdot cdots ldots star oplus ominus otimes odot perp parallel mid langle rangle lceil
    rceil lfloor rfloor ell top Rightarrow Leftarrow Leftrightarrow leftrightarrow mapsto
"""
_MATH_ACCENTS = {
    "\u0302": "hat",
    "\u0303": "tilde",
    "\u0304": "bar",
    "\u0305": "bar",
    "\u0307": "dot",
}
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁼⁽⁾ⁿⁱᵀ"
_LOWERED = "₀₁₂₃₄₅₆₇₈₉₊₋₌₍₎ₐₑₒₓₕₖₗₘₙₚₛₜᵢⱼᵣᵤᵥ"
# Cyrillic, Chinese, Japanese and Korean, which need only a font. A line may break between runs.
_CYRILLIC = "\u0400-\u052f"
_EASTERN = "\u3001-\u30ff\u3400-\u9fff\uac00-\ud7a3\uff01-\uff60"
_SCRIPT = f"[{_CYRILLIC}]{{1,30}}|[{_EASTERN}]{{1,6}}"
_TOKEN = re.compile(f"{_SCRIPT}|[{_RAISED}]+|[{_LOWERED}]+|.[{''.join(_MATH_ACCENTS)}]?")
_LONGEST_WORD = 30


def escape_latex(text: str) -> Markup:
    """For any engine. A character that it cannot typeset shows as its code, `[U+4E2D]`."""
    text = unicodedata.normalize("NFC", printable(text))
    escaped = " ".join(map(_latex_word, re.split(r"[ \t\n]+", text)))
    # After \\ or \item, a bracket or a star would be read as part of the command.
    return Markup("{}" + escaped if escaped.lstrip().startswith(("[", "*")) else escaped)


def _latex_word(word: str) -> str:
    if re.match(r"""['"]\w""", word) and not re.match(r"'s\b", word):
        word = {"'": "‘", '"': "“"}[word[0]] + word[1:]
    tokens = _TOKEN.findall(word)
    written = ""
    for index, token in enumerate(tokens):
        piece = _latex_token(token)
        if len(tokens) > _LONGEST_WORD and index and index % 8 == 0:
            written += r"\allowbreak{}"
        if written.endswith(piece[:1]) and piece[:1] in ("-", ",", "'", "`"):
            written += "{}"  # no ligature
        written += piece
    return written


@cache
def _latex_token(token: str) -> str:
    if token in _LATEX or token.isascii():
        return _LATEX.get(token, token)
    if re.fullmatch(_SCRIPT, token):
        codes = "".join(map(_code, token))
        return rf"\pkScript{{{ord(max(token)):04X}}}{{{token}}}{{{codes}}}"
    if token[0] in _RAISED + _LOWERED:
        script = unicodedata.normalize("NFKC", token).replace("−", "-")
        return f"${'^' if token[0] in _RAISED else '_'}{{{script}}}$"
    if len(token) == 2:
        base = _latex_token(token[0])
        symbol = re.fullmatch(r"\$(\\[A-Za-z]+)\$|([A-Za-z])", base)
        return f"$\\{_MATH_ACCENTS[token[1]]}{{{symbol[1] or symbol[2]}}}$" if symbol else base
    return _latex_character(token)


def _latex_character(character: str) -> str:
    from pylatexenc.latexencode import get_builtin_uni2latex_dict

    if unicodedata.category(character) == "Zs":
        return " "
    if unicodedata.category(character) == "Cf" or character == "\ufe0f":
        return ""
    written: str = get_builtin_uni2latex_dict().get(ord(character), "")
    symbol = re.fullmatch(r"\\ensuremath\{([^{}]*)\}", written)
    commands = set(re.findall(r"\\([A-Za-z]+)", symbol[1] if symbol else written))
    if written and commands.issubset((_MATH_COMMANDS if symbol else _TEXT_COMMANDS).split()):
        return f"${symbol[1]}$" if symbol else f"{{{written}}}"
    simpler = unicodedata.normalize("NFKD", character)
    bare = "".join(one for one in simpler if not unicodedata.combining(one))
    if bare and bare != character:
        plainer = "".join(map(_latex_token, bare))
        if "[U+" not in plainer:
            return f"{{{plainer}}}"
    return _code(character)


def coded_characters(latex: str) -> str:
    """Those that pdflatex shows as codes."""
    codes = re.findall(r"\{\\scriptsize\[U\+([0-9A-F]+)\]", latex)
    return "".join(dict.fromkeys(chr(int(code, 16)) for code in codes))


def needs_only_font(character: str) -> bool:
    return bool(re.fullmatch(_SCRIPT, character))


def _code(character: str) -> str:
    return rf"{{\scriptsize[U+{ord(character):04X}]}}\allowbreak{{}}"
