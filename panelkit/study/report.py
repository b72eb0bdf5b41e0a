"""The `report` section of a study."""

from panelkit.spec import Spec


class ReportSettings(Spec):
    """What the report shows, and how."""
