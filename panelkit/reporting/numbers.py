"""The one way in which numbers are written. They become Unicode text, which each format escapes."""

import math
from collections.abc import Iterable, Sequence

MISSING = "–"
MINUS = "−"
_SUPERSCRIPTS = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")


def known(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


def format_number(value: float | None, digits: int = 3) -> str:
    """`digits` decimals, with more or a power of ten where a number would lose its figures."""
    if value is None or not known(value):
        return MISSING
    sign = MINUS if value < 0 else ""
    size = abs(value)
    if isinstance(value, int):
        return f"{sign}{size:,}"
    if size == 0:
        return f"{0:.{digits}f}"
    figures = max(digits - 1, 1)
    magnitude = int(f"{size:.{figures - 1}e}".split("e")[1])
    if magnitude >= 9 or magnitude < -max(digits + 1, 4):
        return sign + format_power(size, max(figures - 1, 1))
    if magnitude >= 3:  # thousands need few decimals
        return f"{sign}{size:,.{max(digits - magnitude + 1, 0)}f}"
    shown = min(figures, 2) - 1 - magnitude if magnitude < 0 else 0
    return f"{sign}{size:,.{max(digits, shown)}f}"


def format_power(size: float, decimals: int = 1) -> str:
    mantissa, exponent = f"{size:.{decimals}e}".split("e")
    return f"{mantissa}×10{superscript(int(exponent))}"


def superscript(number: int) -> str:
    return str(number).translate(_SUPERSCRIPTS)


def shared_decimals(
    pairs: Iterable[tuple[float, float]], digits: int, is_exact: bool = False
) -> int:
    """The decimals of a row of estimates and their errors, at which none reads as zero.

    An error, or an estimate without one, keeps two figures. If the digits are to be exact it
    keeps one, and an estimate that is small beside its error may round to zero.
    """
    pairs = list(pairs)
    measures = [error if known(error) and error else value for value, error in pairs]
    decimals = max((_decimals(size, digits, is_exact) for size in measures), default=digits)
    if is_exact:
        return decimals
    # An estimate that is far below its error does not stretch the whole row.
    needs = [_decimals(value, decimals, is_exact=True) for value, _ in pairs]
    return max([decimals, *(need for need in needs if need <= decimals + 3)])


def _decimals(value: float, digits: int, is_exact: bool) -> int:
    """What a number needs. One that needs a power of ten asks for none."""
    if not known(value) or not 1e-7 <= abs(value) < 1e9:
        return digits
    if is_exact:
        return digits if round(value, digits) else -int(f"{value:.0e}".split("e")[1])
    if abs(value) >= 1000:
        return len(format_number(float(value), digits).partition(".")[2])
    return max(digits, 1 - int(f"{value:.1e}".split("e")[1]))


def format_fixed(value: float | None, decimals: int) -> str:
    """With just these decimals, unless the number would then read as zero or is huge."""
    if value is None or not known(value):
        return MISSING
    if abs(value) >= 1e9 or (value and not round(value, decimals)):
        return format_number(float(value))
    return f"{value + 0.0:,.{decimals}f}".replace("-", MINUS)


def format_rounded(value: float, decimals: int) -> str:
    """For a number whose neighbours show that it may be small."""
    return format_fixed(round(value, decimals), decimals)


def format_short(value: float | None) -> str:
    """A setting or a count that may be fractional, without trailing zeros."""
    if value is None or not known(value):
        return MISSING
    return (f"{value:.0f}" if value == round(value) else f"{value:.6g}").replace("-", MINUS)


def format_share(share: float) -> str:
    """A level such as `5%` or `97.5%`."""
    return f"{100 * share:.6g}%"


def format_rate(rate: float | None, digits: int = 3) -> str:
    """A share between 0 and 1, always with the same decimals."""
    return f"{rate:.{digits}f}" if known(rate) else MISSING


def format_p(
    p_value: float | None, digits: int = 3, levels: Sequence[float] = (), least: int = 3
) -> str:
    """Never zero, and with the decimals needed to show its side of each of the `levels`."""
    if p_value is None or not known(p_value):
        return MISSING
    digits = max(digits, least)
    while digits < 12 and any(_misleads(p_value, digits, level) for level in levels):
        digits += 1
    return f"<{10**-digits:.{digits}f}" if p_value < 10**-digits else f"{p_value:.{digits}f}"


def _misleads(p_value: float, digits: int, level: float) -> bool:
    if p_value < (least := 10.0**-digits):
        return level < least
    return (round(p_value, digits) < level) != (p_value < level)


def p_phrase(p_value: float, levels: Sequence[float] = ()) -> str:
    """`p = 0.312` or `p < 0.001`."""
    text = format_p(p_value, levels=levels)
    return f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"


def stars(p_value: float | None, levels: Sequence[float]) -> str:
    return "" if p_value is None else "*" * sum(p_value < level for level in levels)


def format_statistic(key: str, value: float | None, digits: int = 3) -> str:
    """One of a result's statistics, which by its key may be a p-value."""
    is_p_value = key.partition("[")[0].endswith("p_value")
    return format_p(value, digits) if is_p_value else format_number(value, digits)
