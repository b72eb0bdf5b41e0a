"""The `data` section of a study."""

from pathlib import Path
from typing import Self

from pydantic import model_validator

from panelkit.data.bundled import dataset_path
from panelkit.errors import SpecError
from panelkit.spec import Fault, InputFile, Spec


class DataSource(Spec):
    """Where the data are, and which columns identify a row."""

    path: InputFile | None = None
    """The data file, relative to the study."""
    dataset: str | None = None
    """The name of a bundled data set, in place of `path`."""
    entity: str
    """The column that identifies the entity."""
    time: str
    """The column that identifies the period."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.path is None) == (self.dataset is None):
            raise Fault("Give either `path` or `dataset`.")
        try:
            _ = self.file
        except SpecError as error:
            raise Fault(str(error), "dataset") from None
        return self

    @property
    def file(self) -> Path:
        return self.path.path if self.path else dataset_path(self.dataset or "")
