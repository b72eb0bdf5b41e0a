"""Files that are written whole or not at all, and results on disk."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from panelkit.errors import DataError
from panelkit.results import ModelResult, TestResult, result_from_dict

if TYPE_CHECKING:
    import pandas as pd


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once the block has finished."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with whole_file(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def write_json(path: Path, document: Any) -> None:
    write_text(path, json.dumps(document, indent=1, ensure_ascii=False, allow_nan=False) + "\n")


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read {path} ({error}). Run the study to make it.") from None


def write_result(path: Path, result: ModelResult | TestResult) -> None:
    """Write the JSON document and, for a model, its rows as Parquet beside it."""
    if isinstance(result, ModelResult):
        with whole_file(path.with_suffix(".parquet")) as scratch:
            result.rows.to_parquet(scratch, index=False)
    write_json(path, result.to_dict())


def read_result(path: str | os.PathLike[str]) -> ModelResult | TestResult:
    """Read a model or a test from the JSON file that the workflow wrote."""
    document = read_json(Path(path))
    if not isinstance(document, dict):
        raise DataError(f"{path} is not a panelkit result. Give a file from models/ or tests/.")
    result = result_from_dict(document)
    rows = Path(path).with_suffix(".parquet")
    if isinstance(result, ModelResult) and rows.exists():
        return replace(result, _load_rows=partial(_read_rows, rows))
    return result


def _read_rows(path: Path) -> pd.DataFrame:
    import pyarrow.parquet

    frame: pd.DataFrame = pyarrow.parquet.ParquetFile(path).read().to_pandas()
    return frame
