"""Ticks are round, written in full, and apart."""

import pytest

from panelkit.reporting.ticks import round_ticks, tick_texts


@pytest.mark.parametrize(
    ("low", "high", "room", "whole", "written"),
    [
        (-0.0012, 0.0031, 400, False, ["−0.001", "0", "0.001", "0.002", "0.003"]),
        (-0.0012, 0.0031, 110, False, ["0", "0.002"]),
        (1981.7, 1984.2, 400, True, ["1982", "1983", "1984"]),
        (0, 2.5e6, 200, False, ["0", "1,000,000", "2,000,000"]),
    ],
)
def test_ticks(low, high, room, whole, written):
    assert tick_texts(round_ticks(low, high, room, across=True, whole=whole)) == written
