"""SPSS and SAS files, through pyreadstat."""

import codecs
import re
from typing import Any

import numpy as np
import pandas as pd

from panelkit.data.formats.request import Request
from panelkit.data.formats.stored_dates import DAY, SAS_ZERO, SPSS_ZERO, as_dates
from panelkit.data.formats.stored_text import redecoded
from panelkit.data.table import Table
from panelkit.errors import listing
from panelkit.numerics.arrays import Floats

OPTIONS = ("encoding",)
_READERS = {
    **dict.fromkeys((".sav", ".zsav"), "read_sav"),
    **{".por": "read_por", ".sas7bdat": "read_sas7bdat", ".xpt": "read_xport"},
}
# The library's converter holds back each last letter of these, in case an accent follows.
_COMBINING = ("cp1255", "cp1258")
_WIDTH = r"\d*(\.\d*)?"
_SPSS_DATE = re.compile(rf"([AEJS]?DATE|MOYR|QYR|WKYR|DATETIME|YMDHMS){_WIDTH}")
_SAS_DATE = re.compile(
    r"(DATE|DAY|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPSX]?|DOWNAME|JULDAY|JULIAN|PDJUL[GI]"
    r"|MONNAME|MONTH|MONYY|YYMON|QTRR?|YEAR|(WEEK|WORD)DAT[EX]|WEEKDAY|(YY)?WEEK[UVW]|NENGO|MINGUO"
    rf"|H(EB)?DATE|(B|E|IS)8601DA|NLDATE[A-Z]*|[A-Z]{{3}}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)){_WIDTH}"
)
_SAS_MOMENT = re.compile(
    r"(DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|WEEKV|YEAR|YYQC)|(B|E|IS)8601(D[NTXZ]|LX)"
    rf"|NLDATM[A-Z]*|[A-Z]{{3}}DFDT){_WIDTH}"
)
_DURATION = re.compile(
    rf"([DM]?TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|(B|E|IS)8601(T[MXZ]|LZ)|NLTIM[A-Z]*){_WIDTH}"
)
_DATE_PART = re.compile(rf"(YEAR|MONTH|QTR|DAY|WEEKDAY){_WIDTH}")


def read(request: Request) -> Table:
    """Values that the file declares missing are missing."""
    with request.reading("an SPSS or SAS file"):
        frame, known, is_raw, encoding = _parsed(request)
    is_spss = request.path.suffix.lower() in (".sav", ".zsav", ".por")
    facts, durations = {}, []
    for name, display in known.original_variable_types.items():
        if not display or frame[name].dtype.kind != "f":
            continue
        seconds = _seconds(frame[name].to_numpy(), str(display).upper(), is_spss)
        if seconds is not None:
            frame[name], facts[name] = as_dates(name, seconds)
        elif _DURATION.fullmatch(str(display).upper()):
            durations.append(name)
    value_labels = {
        name: {float(code): text for code, text in labels.items() if not isinstance(code, str)}
        for name, labels in known.variable_value_labels.items()
    }
    notes = (f"Durations and times of day count in seconds: {listing(durations)}.",)
    table = Table(frame, known.column_names_to_labels, notes * bool(durations), value_labels, facts)
    return redecoded(table, encoding) if is_raw else table


def _parsed(request: Request) -> tuple[pd.DataFrame, Any, bool, str | None]:
    """The data, their description, whether their text is yet to be decoded, and from what."""
    import pyreadstat

    name = _READERS[request.path.suffix.lower()]

    def parse(**settings: Any) -> Any:
        settings = {"metadataonly": request.header_only, **settings}
        return getattr(pyreadstat, name)(
            str(request.path), disable_datetime_conversion=True, **settings
        )

    encoding = request.options.encoding
    if name == "read_por":  # it has a character table of its own
        if encoding:
            raise request.error("`encoding` does not apply to a portable file. Remove it.")
        return *parse(), False, None
    try:
        declared = encoding or parse(metadataonly=True)[1].file_encoding
        if not _combines(declared):
            return *(parse(encoding=encoding) if encoding else parse()), False, None
        encoding = declared
    except UnicodeDecodeError:
        pass
    except pyreadstat.ReadstatError as error:
        if not re.search("encoding|character set", str(error)):
            raise
    return *parse(encoding="ISO-8859-1"), True, encoding


def _combines(encoding: str | None) -> bool:
    try:
        return codecs.lookup(encoding or "ascii").name in _COMBINING
    except LookupError:
        return False


def _seconds(counts: Floats, display: str, is_spss: bool) -> Floats | None:
    """Since 1970, if the column's format is one for dates."""
    if is_spss:
        return counts + SPSS_ZERO if _SPSS_DATE.fullmatch(display) else None
    if _SAS_MOMENT.fullmatch(display):
        return counts + SAS_ZERO
    if not _SAS_DATE.fullmatch(display):
        return None
    # YEAR4. is often put on plain years, which as days would all fall in 1965.
    low, high = (1800, 2200) if display.startswith("YEAR") else (1, 31)
    known = counts[~np.isnan(counts)]
    if _DATE_PART.fullmatch(display) and ((known >= low) & (known <= high)).all():
        return None
    return counts * DAY + SAS_ZERO
