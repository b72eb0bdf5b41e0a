"""Reading weights, and the spatial methods that need no likelihood."""

from io import StringIO

import numpy as np
import pandas as pd
import pytest

from panelkit import PanelkitError, fit, run_test
from tests.methods.dependent_panels import assert_size, ring, warns, weights_file
from tests.support import panel_of, with_frame

X, U = np.random.default_rng(1).normal(size=(2, 4, 30))
PANEL = panel_of(x=X, y=X + U)
LINKS = "from,to,weight\n1,2,0.5\n2,1,1.5\n2,3,1\n3,4,2\n4,1,1\n"
SQUARE = ",1,2,3,4\n2,1.5,0,1,0\n1,0,0.5,0,0\n3,0,0,0,2\n4,1,0,0,0\n"


def with_links(folder, text, panel=PANEL, encoding="utf-8", **options):
    (folder / "links.csv").write_text(text, encoding=encoding)
    weights = {"path": str(folder / "links.csv")}
    return fit(panel, method="spatial_ml", formula="y ~ x", spatial_weights=weights, **options)


def test_files_as_people_save_them(tmp_path):
    expected = pytest.approx(with_links(tmp_path, LINKS).estimate)
    european = "To;From;Weight\r\n02;01;0,5\r\n01;02;1,5\r\n03;02;1\r\n04;03;2\r\n01;04;1\r\n"
    assert with_links(tmp_path, european, encoding="utf-16").estimate == expected
    names = {"1": "Zürich", "2": "Genève", "3": "Bern", "4": "Aargau"}
    named = with_frame(PANEL, PANEL.frame.assign(id=PANEL.frame.id.astype(str).map(names)))
    rows = [line.split(",") for line in LINKS.split()]
    text = "\n".join(f"{names.get(a, a)} , {names.get(b, b)},{weight}" for a, b, weight in rows)
    assert with_links(tmp_path, text, named, encoding="utf-8-sig").estimate == expected


def test_a_square_table_is_the_same_as_its_links(tmp_path):
    expected = pytest.approx(with_links(tmp_path, LINKS).estimate)
    assert with_links(tmp_path, SQUARE).estimate == expected
    assert with_links(tmp_path, "id" + SQUARE).estimate == expected
    decimals = pd.read_csv(StringIO(SQUARE), index_col=0).astype(float).to_csv(sep=";", decimal=",")
    assert with_links(tmp_path, decimals).estimate == expected
    # TO is Tocantins, and no header of a list of links.
    names = {1: "TO", 2: "NA", 3: "BA", 4: "GO"}
    named = with_frame(PANEL, PANEL.frame.assign(id=PANEL.frame.id.map(names)))
    table = pd.read_csv(StringIO(SQUARE), index_col=0).rename(index=names)
    text = table.set_axis(list(names.values()), axis=1).to_csv()
    assert with_links(tmp_path, text, named).estimate == expected


def test_whole_numbers_written_with_a_decimal_are_the_same_entities(tmp_path):
    text = LINKS.replace("\n2,", "\n2.0,")
    assert with_links(tmp_path, text).estimate == with_links(tmp_path, LINKS).estimate


def test_a_misspelt_name_does_not_lose_its_link_silently(tmp_path):
    assert warns(with_links(tmp_path, LINKS.replace("2,3,", "2,33,")), "links of 33")
    assert not warns(with_links(tmp_path, LINKS + "1,9,7\n9,1,7\n"), "left out")


def test_other_entities_are_dropped_before_normalising(tmp_path):
    expected = with_links(tmp_path, LINKS).estimate
    assert with_links(tmp_path, LINKS + "1,9,7\n9,1,7\n").estimate == expected
    assert warns(
        with_links(tmp_path, LINKS, where="id < 4"), "no neighbours in the sample for id 3"
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (LINKS + "3,3,1\n", "self link, from id 3"),
        (LINKS + "3,4,1\n", "repeated pair, from id 3 to 4"),
        (LINKS + "4,2,-1\n", "negative weight, from id 4"),
        (LINKS + "4,2,\n", "missing or non-numeric weight, from id 4"),
        (LINKS + "4,,1\n", "'to' is missing in line 7"),
        ("from,to\n1,2\n2,3\n", "lacks id 4"),
        ("origin,end\n1,2\n2,3\n", "`from`, `to`"),
        (SQUARE.replace("3,0,0,0,2", "3,0,0,1,2"), "self link, from id 3"),
        (SQUARE.replace("3,0,0,0,2", "3,0,,0,2"), "missing or non-numeric weight, from id 3 to 2"),
        (SQUARE.replace("3,0,0,0,2\n", ""), "no row for id 3"),
    ],
)
def test_faulty_files_are_refused(tmp_path, text, words):
    with pytest.raises(PanelkitError, match=words):
        with_links(tmp_path, text)


def test_pooled_2sls_matches_its_formula(tmp_path):
    links = ring(12, (1, 3))
    x, u = np.random.default_rng(2).normal(size=(2, 12, 6))
    y = np.linalg.solve(np.eye(12) - 0.4 * links, 1 + 2 * x + u)
    options = {"spatial_weights": weights_file(tmp_path, links), "effects": "none", "powers": 3}
    result = fit(panel_of(x=x, y=y), method="spatial_iv", formula="y ~ x", **options)
    powers = [(np.linalg.matrix_power(links, power) @ x).ravel() for power in range(4)]
    instruments = np.column_stack([np.ones(72), *powers])
    terms = np.column_stack([np.ones(72), x.ravel(), (links @ y).ravel()])
    fitted = instruments @ np.linalg.pinv(instruments) @ terms
    expected = np.linalg.pinv(fitted) @ y.ravel()
    variance = ((y.ravel() - terms @ expected) ** 2).sum() / 69
    assert result.coefficients == pytest.approx(expected)
    assert result.covariance_matrix == pytest.approx(variance * np.linalg.inv(fitted.T @ fitted))
    with pytest.raises(PanelkitError, match="no instrument"):
        fit(panel_of(y=y), method="spatial_iv", formula="y ~ 1", **options)


@pytest.mark.parametrize("random_effects", [False, True])
def test_moments_recover_the_truth(tmp_path, random_effects):
    generator, links = np.random.default_rng(3), ring(300)
    x, u = generator.normal(size=(2, 300, 8))
    y = x + np.linalg.solve(np.eye(300) - 0.5 * links, u + 2 * generator.normal(size=(300, 1)))
    options = {"spatial_weights": weights_file(tmp_path, links), "random_effects": random_effects}
    result = fit(panel_of(x=x, y=y), method="spatial_moments", formula="y ~ x", **options)
    assert result.estimate["spatial_error"] == pytest.approx(0.5, abs=0.05)
    assert result.estimate["x"] == pytest.approx(1, abs=3 * result.std_error["x"])
    assert result.statistics["sigma_error"] == pytest.approx(1, abs=0.05)
    assert np.isnan(result.std_error["spatial_error"])


def test_the_conditional_lm_test_follows_its_formula_when_the_effects_have_no_variance(tmp_path):
    y, links = np.random.default_rng(5).normal(size=(12, 4)), ring(12)
    y -= 0.7 * y.mean(axis=1, keepdims=True)
    means = (y - y.mean()).mean(axis=1, keepdims=True) + 0 * y
    deviations = y - y.mean() - means
    within, between = (deviations**2).sum() / 36, (means**2).sum() / 12
    score = within * np.vdot(means, links @ means) / between**2
    score += np.vdot(deviations, links @ deviations) / within
    trace = np.trace(links @ links + links.T @ links)
    options = {"formula": "y ~ 1", "spatial_weights": weights_file(tmp_path, links)}
    options |= {"method": "spatial_lm", "random_effects": True}
    result = run_test(panel_of(y=y), **options)
    assert result.statistic == pytest.approx(score**2 / ((3 + (within / between) ** 2) * trace))
    with pytest.raises(PanelkitError, match="same mean"):
        run_test(panel_of(y=deviations), **options)


@pytest.mark.slow
@pytest.mark.parametrize("random_effects", [False, True])
def test_size_of_the_lm_tests(tmp_path, random_effects):
    generator, results = np.random.default_rng(4), []
    options = {
        "spatial_weights": weights_file(tmp_path, ring(40)),
        "random_effects": random_effects,
    }
    for _ in range(120):
        x, u = generator.normal(size=(2, 40, 5))
        panel = panel_of(x=x, y=x + u + random_effects * generator.normal(size=(40, 1)))
        results.append(run_test(panel, method="spatial_lm", formula="y ~ x", **options))
    assert_size([result.p_value for result in results])
    for name in results[0].parts:
        assert_size([result.parts[name].p_value for result in results])
