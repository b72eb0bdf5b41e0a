"""SPSS and SAS files, through pyreadstat."""

from typing import Any

import pandas as pd

from panelkit.data.formats.request import Request
from panelkit.data.table import Table

OPTIONS = ("encoding",)
# Seconds from 14 October 1582 to 1970.
_SPSS_EPOCH = 12_219_379_200
_READERS = {
    **dict.fromkeys((".sav", ".zsav"), "read_sav"),
    **{".por": "read_por", ".sas7bdat": "read_sas7bdat", ".xpt": "read_xport"},
}


def read(request: Request) -> Table:
    """Values that the file declares missing are missing."""
    with request.reading("an SPSS or SAS file"):
        import pyreadstat

        settings: dict[str, Any] = {"metadataonly": request.header_only}
        if request.options.encoding:
            settings["encoding"] = request.options.encoding
        reader = getattr(pyreadstat, _READERS[request.path.suffix.lower()])
        frame, facts = reader(str(request.path), dates_as_pandas_datetime=True, **settings)
    for name, display in facts.original_variable_types.items():
        # pyreadstat leaves SPSS's months, quarters and weeks as seconds.
        if str(display).startswith(("MOYR", "QYR", "WKYR")) and frame[name].dtype.kind == "f":
            frame[name] = pd.to_datetime(frame[name] - _SPSS_EPOCH, unit="s")
    value_labels = {
        name: {float(code): text for code, text in labels.items() if not isinstance(code, str)}
        for name, labels in facts.variable_value_labels.items()
    }
    return Table(frame, facts.column_names_to_labels, value_labels=value_labels)
