import numpy as np
import pandas as pd
import pytest

import panelkit
from tests.support import errors_of, open_panel, panel_of

COUNTRIES = ["AUS", "CAN", "GBR", "JAP"]
TRADE = pd.DataFrame(
    [[0, 1, 2, 5], [3, 0, 4, 1], [1, 1, 0, 2], [6, 2, 2, 0]], COUNTRIES, COUNTRIES, dtype=float
)


def fit(**options):
    panel = open_panel("parity_four", "country", "time")
    return panelkit.fit(panel, method="global_var", variables=["ls", "ld"], **options)


def written(table, folder):
    table.to_csv(folder / "weights.csv")
    return str(folder / "weights.csv")


def test_weights_are_matched_by_name_and_scaled(tmp_path):
    shuffled = TRADE.loc[["GBR", "AUS", "JAP", "CAN"], ["JAP", "CAN", "AUS", "GBR"]]
    part = fit(weights=written(shuffled, tmp_path), lags=2, foreign_lags=0).parts["CAN"]
    frame = open_panel("parity_four", "country", "time").frame
    wide = [frame.pivot(index="time", columns="country", values=name) for name in ("ls", "ld")]
    own = np.column_stack([table["CAN"] for table in wide])
    foreign = np.column_stack([table @ TRADE.loc["CAN"] / 8 for table in wide])
    x = np.column_stack([np.ones(102), own[1:-1], own[:-2], foreign[2:]])
    coefficients, rss = np.linalg.lstsq(x, own[2:])[:2]
    assert part.coefficients == pytest.approx(coefficients.T.ravel())
    variances = np.outer(rss / (102 - 7), np.diag(np.linalg.inv(x.T @ x)))
    assert errors_of(part) == pytest.approx(np.sqrt(variances).ravel())


def test_max_modulus_solves_the_global_polynomial():
    values = np.random.default_rng(1).standard_normal((3, 200)).cumsum(axis=1)
    result = panelkit.fit(panel_of(y=values), method="global_var", variables=["y"], foreign_lags=2)
    _, own, *foreign = np.array([part.coefficients for part in result.parts.values()]).T
    now, last, earlier = (one[:, None] * (1 - np.eye(3)) / 2 for one in foreign)
    root = result.statistics["max_modulus"]
    polynomial = (np.eye(3) - now) * root**2 - (np.diag(own) + last) * root - earlier
    assert np.linalg.det(polynomial) == pytest.approx(0, abs=1e-12)
    assert root > 0.9


def test_a_diagonal_and_further_units_are_set_aside_with_warnings(tmp_path):
    labels = [*COUNTRIES, "USA"]
    result = fit(weights={"path": written(pd.DataFrame(1.0, labels, labels), tmp_path)})
    assert result.estimate == pytest.approx(fit(weights="equal").estimate)
    assert "USA" in result.warnings[0]
    assert "diagonal" in result.warnings[1]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (TRADE.drop(index="GBR"), "no row for country GBR"),
        (TRADE.drop(columns="JAP"), "no column for country JAP"),
        (TRADE.mul([1, 0, 1, 1], axis=0), "country CAN has no weight"),
        (TRADE.mul([1, 1, -1, 1], axis=0), "negative .* country GBR"),
        (TRADE.replace(5.0, "many"), "many"),
        (pd.concat([TRADE, TRADE.loc[["AUS"]]]), "two rows for AUS"),
        (pd.DataFrame(), "not a full table"),
    ],
)
def test_faulty_weights(table, words, tmp_path):
    with pytest.raises(panelkit.PanelkitError, match=words):
        fit(weights=written(table, tmp_path))
