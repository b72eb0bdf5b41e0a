"""Parquet and Feather."""

from contextlib import suppress

import pandas as pd
import pyarrow
import pyarrow.feather
import pyarrow.parquet

from panelkit.data.formats.request import Request
from panelkit.data.table import ColumnFacts, Table

OPTIONS = ()


def read(request: Request) -> Table:
    with request.reading("Parquet or Feather"), request.path.open("rb") as file:
        start = file.read(4)
        file.seek(0)
        if start == b"PAR1":
            parquet = pyarrow.parquet.ParquetFile(file)
            table = parquet.schema_arrow.empty_table() if request.header_only else parquet.read()
        elif start == b"ARRO" and request.header_only:
            table = pyarrow.ipc.open_file(file).schema.empty_table()
        else:
            table = pyarrow.feather.read_table(file)
        names, facts = table.column_names, {}
        if len(set(names)) < len(names):
            table = table.rename_columns(request.names(names))
        for index, column in enumerate(table.schema if request.lenient else ()):
            if pyarrow.types.is_nested(column.type):
                problem = (
                    f"the column '{column.name}' holds lists or records. Give each part a column."
                )
                facts[column.name] = ColumnFacts(fault=str(request.error(problem)))
                table = table.set_column(index, column.name, pyarrow.nulls(len(table), "float64"))
        return Table(frame_of(table), facts=facts)


def _plain(table: pyarrow.Table) -> pyarrow.Table:
    """With decimals as numbers, and as text what older programs store as bare bytes."""
    for index, column in enumerate(table.schema):
        kind = column.type.value_type if pyarrow.types.is_dictionary(column.type) else column.type
        if pyarrow.types.is_decimal(kind):
            # By way of text, which rounds correctly and keeps long identifiers whole.
            whole = kind.scale == 0 and kind.precision <= 18
            numbers = table[index].cast("str").cast("int64" if whole else "float64")
            table = table.set_column(index, column.name, numbers)
        elif "binary" in str(kind).partition("<")[0]:
            with suppress(pyarrow.ArrowInvalid, pyarrow.ArrowNotImplementedError):
                table = table.set_column(index, column.name, table[index].cast("large_string"))
    return table


def frame_of(table: pyarrow.Table) -> pd.DataFrame:
    frame: pd.DataFrame = _plain(table).to_pandas(date_as_object=False)
    for name, column in zip(table.column_names, table.columns, strict=True):
        # With a missing value pandas makes floats of whole numbers, which merges long identifiers.
        is_rounded = pyarrow.types.is_integer(column.type) and column.null_count and name in frame
        if is_rounded and frame[name].dtype.kind == "f" and frame[name].abs().max() >= 2**53:
            frame[name] = column.to_pandas(types_mapper=pd.ArrowDtype).convert_dtypes().array
    named = [name for name in frame.index.names if name is not None and name not in frame]
    return (frame.reset_index(named) if named else frame).reset_index(drop=True)
