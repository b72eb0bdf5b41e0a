"""Parquet and Feather."""

import pandas as pd
import pyarrow
import pyarrow.feather
import pyarrow.parquet

from panelkit.data.formats.request import Request
from panelkit.data.table import Table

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
        return Table(frame_of(table))


def frame_of(table: pyarrow.Table) -> pd.DataFrame:
    for index, column in enumerate(table.schema):
        if pyarrow.types.is_decimal(column.type):
            # By way of text, which rounds correctly and keeps long identifiers whole.
            whole = column.type.scale == 0 and column.type.precision <= 18
            numbers = table[index].cast("str").cast("int64" if whole else "float64")
            table = table.set_column(index, column.name, numbers)
    frame: pd.DataFrame = table.to_pandas(date_as_object=False)
    named = [name for name in frame.index.names if name is not None and name not in frame]
    return (frame.reset_index(named) if named else frame).reset_index(drop=True)
