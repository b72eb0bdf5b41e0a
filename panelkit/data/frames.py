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
    _refuse_repeats(frame.columns)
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
        table = pyarrow.table(data)
        _refuse_repeats(pd.Index(table.column_names))
        frame = frame_of(table)
    except (pyarrow.ArrowException, ValueError) as error:
        raise DataError(
            f"This {type(data).__name__} is not a table of columns ({error}). Give a DataFrame."
        ) from None
    # These list their categories as they met them, and a base level must not depend on that.
    for name, kind in frame.dtypes.items():
        if isinstance(kind, pd.CategoricalDtype) and not kind.ordered:
            frame[name] = frame[name].cat.reorder_categories(kind.categories.sort_values())
    return frame


def _refuse_repeats(names: pd.Index) -> None:
    if not names.is_unique:
        repeated = names[names.duplicated()][0]
        raise DataError(f"The column '{repeated}' appears twice. Rename one of them.")
