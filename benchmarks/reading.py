"""Time and peak memory of reading and transforming a panel.

    python benchmarks/reading.py [ROWS ...]     (default: 1000000 10000000)

Each step runs in a fresh process. `peak` is that process's largest resident size, so it includes
the interpreter and, for a transform, the panel that it starts from.
"""

import argparse
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow
import pyarrow.csv

from panelkit import read_panel
from panelkit.data.reading import read_table
from panelkit.data.source import DataSource
from panelkit.spec import Context
from panelkit.transforms.dataset import Dataset

PERIODS = 10
FILES = ["plain.csv", "shuffled.csv", "european.csv", "plain.parquet"]
TRANSFORMS: list[dict[str, Any]] = [
    {"op": "derive", "name": "new", "expr": "log(abs(x) + 1) * z"},
    {"op": "lag", "columns": ["x", "y"], "periods": [1, 2]},
    {"op": "filter", "where": "x > -1"},
    {"op": "recode", "column": "region", "values": {"north": "south"}},
    {"op": "winsorise", "columns": ["x"], "by": ["t"]},
    {"op": "balance", "columns": ["z"]},
    {"op": "merge", "path": "entities.parquet", "by": ["id"]},
    {"op": "reshape", "columns": ["x"]},
]


def write_files(folder: Path, rows: int) -> None:
    random = np.random.default_rng(0)
    count = rows // PERIODS
    entities, periods = np.divmod(np.arange(count * PERIODS), PERIODS)
    frame = pd.DataFrame({"id": entities, "t": 2000 + periods})
    for name in "xyz":
        frame[name] = random.normal(size=len(frame)).round(8)
    frame.loc[::97, "z"] = np.nan
    frame["region"] = pd.Index(["north", "south", "east", "west"])[entities % 4]
    frame.to_parquet(folder / "plain.parquet")
    table = pyarrow.Table.from_pandas(frame)
    pyarrow.csv.write_csv(table, folder / "plain.csv")
    pyarrow.csv.write_csv(table.take(random.permutation(len(frame))), folder / "shuffled.csv")
    european = (folder / "plain.csv").read_bytes().translate(bytes.maketrans(b",.", b";,"))
    (folder / "european.csv").write_bytes(european)
    pd.DataFrame({"id": np.arange(count), "size": 1.0}).to_parquet(folder / "entities.parquet")
    wide = pd.DataFrame(frame.x.to_numpy().reshape(count, PERIODS)).add_prefix("x")
    wide.assign(id=np.arange(count)).to_parquet(folder / "wide.parquet")


def timed(work: Callable[[], object]) -> tuple[float, float]:
    start = time.perf_counter()
    work()
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def reading(folder: Path, name: str) -> tuple[float, float]:
    return timed(lambda: read_panel(folder / name, entity="id", time="t"))


def transforming(folder: Path, step: dict[str, Any]) -> tuple[float, float]:
    name = "wide.parquet" if step["op"] == "reshape" else "plain.parquet"
    data = {"path": name, "entity": "id", "time": "t"}
    dataset = Dataset(data, [step], folder, read_table(DataSource.parse(data, Context(folder))))
    return timed(lambda: dataset.panel)


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rows", type=int, nargs="*", default=[1_000_000, 10_000_000])
    steps: list[tuple[str, Callable[..., Any], Any]]
    steps = [(f"read {name}", reading, name) for name in FILES]
    steps += [(step["op"], transforming, step) for step in TRANSFORMS]
    sizes = parser.parse_args().rows
    print("| step | rows | seconds | peak MB |\n| --- | ---: | ---: | ---: |")
    for rows in sizes:
        with tempfile.TemporaryDirectory() as folder:
            in_fresh_process(write_files, Path(folder), rows)
            for title, function, argument in steps:
                seconds, peak = in_fresh_process(function, Path(folder), argument)
                print(f"| {title} | {rows:,} | {seconds:.2f} | {peak:,.0f} |", flush=True)


if __name__ == "__main__":
    main()
