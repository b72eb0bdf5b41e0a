"""A data file as it was read, before its rows are known to form a panel."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from panelkit.data.panel import ValueLabels


@dataclass(frozen=True)
class Table:
    """`labels` are the columns' wording in tables; `notes` say what was guessed."""

    frame: pd.DataFrame
    labels: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    value_labels: ValueLabels = field(default_factory=dict)
