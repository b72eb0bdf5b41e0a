import numpy as np
import pandas as pd
import pytest

import panelkit
from panelkit.data.panel import Layout
from panelkit.reporting.coverage import coverage_shares
from panelkit.reporting.structure import describe_text, shape_facts, variations
from tests.reporting.builders import small_panel
from tests.support import panel_of


def test_balance_and_gaps():
    facts = shape_facts(small_panel())
    assert facts["Balance"] == "unbalanced: 66.6% of entity-periods are present"
    assert facts["Gaps"] == "1 gap in 1 entity, 1 period in all"
    assert facts["Periods per entity"] == "1 to 4, mean 2.7"
    assert shape_facts(panel_of(y=np.ones((2, 3))))["Balance"] == "balanced"


def test_variation_matches_a_direct_computation():
    frame = small_panel().frame.dropna()
    by_firm = frame.groupby("firm").y
    (found,) = variations(small_panel(), ["y"])
    assert found.missing == 1
    assert found.overall == pytest.approx(frame.y.std())
    assert found.between == pytest.approx(by_firm.mean().std())
    assert found.within == pytest.approx((frame.y - by_firm.transform("mean")).std())


def test_the_text_names_what_effects_would_absorb():
    text = describe_text(small_panel())
    assert "Constant within every entity: size." in text
    assert "2 levels" in text
    assert all(note in text for note in small_panel().notes)


def test_one_row_with_nothing_in_it():
    frame = pd.DataFrame({"id": [1], "t": [1], "y": [np.nan], "flag": [True]})
    text = describe_text(panelkit.Panel(frame, entity="id", time="t"))
    assert text.splitlines()[8].split() == ["y", "1", *"––––––"]


def test_coverage_shows_each_row():
    shares, order = coverage_shares(Layout(small_panel()))
    assert list(order) == [1, 0, 2]
    assert shares.tolist() == [[1, 1, 1, 1], [1, 1, 0, 1], [0, 1, 0, 0]]


def test_a_large_balanced_panel_is_fully_covered_in_bands():
    shares, _ = coverage_shares(Layout(panel_of(y=np.ones((701, 333)))))
    assert shares.shape == (300, 300)
    assert (shares == 1).all()
