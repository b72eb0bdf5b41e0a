"""Compare simulations with the published Monte Carlo tables: `published.py RESULTS_FOLDER`.

A cell agrees when each printed figure is within four standard errors of the rerun, allowing for
the simulation error of both.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

TABLES = Path(__file__).parents[1] / "tests" / "reference" / "published"
KEYS = ["family", "n", "periods", "rho", "phi", "beta", "gamma", "sigma_eps", "name", "term"]


def printed_time_invariance() -> pd.DataFrame:
    return pd.read_csv(TABLES / "bbp2013_time_invariance.csv")


def printed_state_dependence() -> pd.DataFrame:
    table = pd.read_csv(TABLES / "bnp2013_state_dependence.csv")
    names = table["variant"] + np.where(table["covariate"], "_with_x", "_without_x")
    return table.assign(name=names.fillna("halliday"))


def printed_estimators() -> pd.DataFrame:
    table = pd.read_csv(TABLES / "hsiao-4.csv").query("estimator in ['ml', 'gmm']")
    terms = table["coefficient"].map({"gamma": "lag(y, 1)", "beta": "x"})
    return table.assign(name=table["estimator"], term=terms)


def beside(printed: pd.DataFrame, rerun: pd.DataFrame) -> pd.DataFrame:
    keys = [key for key in KEYS if key in printed and key in rerun]
    numeric = {key: float for key in keys if printed[key].dtype.kind in "if"}
    return printed.astype(numeric).merge(rerun.astype(numeric), on=keys, suffixes=("_printed", ""))


def distances(printed: pd.DataFrame, rerun: pd.DataFrame) -> pd.DataFrame:
    """The cells that both have, with `distance`: the larger gap in standard errors."""
    cells = beside(printed, rerun)
    spread = np.sqrt(1 / cells["replications_printed"] + 1 / (cells.replications - cells.failures))
    rate = cells["rejection_rate_printed"].clip(0.01, 0.99)
    rates = (cells["rejection_rate"] - cells["rejection_rate_printed"]).abs().to_numpy()
    gap = rates / (rate * (1 - rate)).to_numpy() ** 0.5
    if "mean_printed" in cells:
        gap = np.maximum(gap, (cells["mean"] - cells["mean_printed"]).abs() / cells["sd_printed"])
    return cells.assign(distance=gap / spread)


def _rerun(results: Path, study: str) -> pd.DataFrame:
    return pd.concat(map(pd.read_csv, sorted((results / study / "simulations").glob("*.csv"))))


def main(results: Path) -> None:
    for study, printed in (
        ("time_invariance_tables", printed_time_invariance()),
        ("state_dependence_tables", printed_state_dependence()),
    ):
        cells = distances(printed, _rerun(results, study))
        print(
            f"{study}: {(cells.distance <= 4).sum()} of {len(printed)} cells agree; "
            f"{cells.failures.sum()} replications failed. The furthest:"
        )
        figures = cells.filter(regex="^(mean|rejection_rate)(_printed)?$|distance").columns
        shown = [*(key for key in KEYS[:-1] if key in cells), *figures]
        print(cells.nlargest(5, "distance")[shown].round(3).to_string(index=False), end="\n\n")
    cells = beside(printed_estimators(), _rerun(results, "dynamic_estimator_tables"))
    shown = ["design", "name", "term", "bias_printed", "bias", "rmse_printed", "rmse", "failures"]
    print(cells[shown].round(4).to_string(index=False))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
