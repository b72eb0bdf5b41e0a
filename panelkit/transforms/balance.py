"""Keep the balanced part of a panel."""

from typing import Literal

import numpy as np

from panelkit.data.panel import Layout, Panel
from panelkit.data.source import DataOptions
from panelkit.errors import DataError, counted
from panelkit.transforms.base import KnownColumns, Transform


class Balance(Transform):
    """Keep the entities that have every period that any entity has."""

    op: Literal["balance"]
    columns: KnownColumns | None = None
    """Count a row as present only if it has all of these."""

    @property
    def needs_keys(self) -> bool:
        return True

    def apply(self, panel: Panel, source: DataOptions) -> Panel:
        layout = Layout(panel)
        present = np.ones(panel.n_obs, dtype=bool)
        for name in self.columns or ():
            present &= layout.column(name).notna().to_numpy()
        n_periods = int(np.count_nonzero(np.bincount(layout.periods[present])))
        sizes = np.bincount(layout.entities[present], minlength=panel.n_entities)
        if not n_periods:
            raise DataError("No row has all of `columns`, so no rows are left. Name fewer.")
        if sizes.max() < n_periods:
            raise DataError(
                f"No entity has all {n_periods} periods (the most is {sizes.max()}), so no rows "
                "are left. Narrow the periods with a filter first."
            )
        complete = sizes == n_periods
        keep = present & complete[layout.entities]
        note = (
            f"Balancing kept {int(complete.sum()):,} of "
            f"{counted(panel.n_entities, 'entity', 'entities')} over "
            f"{counted(n_periods, 'period')}, and removed {counted(int((~keep).sum()), 'row')}."
        )
        return layout.filtered(keep, [note])
