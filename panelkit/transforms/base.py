"""What every transform offers."""

from panelkit.data.panel import Panel
from panelkit.spec import Spec


class Transform(Spec):
    op: str

    def added_columns(self) -> list[str]:
        """The columns that this step makes, known without any data."""
        return []

    def apply(self, panel: Panel) -> Panel:
        raise NotImplementedError
