"""Whatever table a user hands over, as a pandas frame with sound column names."""

import warnings
from collections.abc import Collection
from typing import Any

import pandas as pd

from panelkit.errors import DataError

_QUIET_WIDTH = 100


def as_frame(data: Any, keys: Collection[str]) -> pd.DataFrame:
    """A shallow copy whose columns have distinct names, all of them text, and include `keys`."""
    frame = data if isinstance(data, pd.DataFrame) else _from_arrow(data)
    in_index = [key for key in frame.index.names if key in keys and key not in frame]
    frame = frame.reset_index(in_index) if in_index else frame.copy(deep=False)
    if not isinstance(frame.columns.dtype, pd.StringDtype):
        frame.columns = pd.Index([str(name) for name in frame.columns])
    if not frame.columns.is_unique:
        repeated = frame.columns[frame.columns.duplicated()][0]
        raise DataError(f"The column '{repeated}' appears twice. Rename one of them.")
    frame.index = pd.RangeIndex(len(frame))
    return frame


def set_column(frame: pd.DataFrame, name: str, values: Any) -> None:
    """pandas warns of frames that grow a column at a time, which spares us a copy of them all."""
    if frame.shape[1] < _QUIET_WIDTH:
        frame[name] = values
        return
    with warnings.catch_warnings(action="ignore", category=pd.errors.PerformanceWarning):
        frame[name] = values


def _from_arrow(data: Any) -> pd.DataFrame:
    """Polars, pyarrow and DuckDB all offer their tables as an Arrow stream."""
    if not hasattr(data, "__arrow_c_stream__"):
        lazy = " Call its collect() first." if hasattr(type(data), "collect") else ""
        raise DataError(
            "A Panel is built from a pandas or polars DataFrame or an Arrow table, not "
            f"{type(data).__name__}.{lazy}"
        )
    import pyarrow

    from panelkit.data.formats.arrow import frame_of

    try:
        return frame_of(pyarrow.table(data))
    except (pyarrow.ArrowException, ValueError) as error:
        raise DataError(
            f"This {type(data).__name__} is not a table of columns ({error}). Give a DataFrame."
        ) from None
