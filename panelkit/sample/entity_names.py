"""Entities as an option or a message names them."""

from collections import Counter

import numpy as np

from panelkit.errors import SpecError, listing, suggestion
from panelkit.names import label_text, matching_name, tidy_name
from panelkit.numerics.arrays import Mask
from panelkit.sample.sample import Sample


def labelled_entities(sample: Sample) -> dict[str, str]:
    """The entity that each value label of the entity column stands for, if it has just one."""
    labels = sample.layout.value_labels(sample.panel.entity)
    uses = Counter(map(tidy_name, labels.values()))
    named = {tidy_name(label): label_text(code) for code, label in labels.items()}
    return {label: code for label, code in named.items() if uses[label] == 1}


def entity_position(sample: Sample, written: object) -> int:
    """The entity of the sample that an option names, by its identifier or else by its label."""
    known, labelled = sample.entity_labels, labelled_entities(sample)
    labelled = {label: code for label, code in labelled.items() if code in known}
    name = label_text(written)
    found = matching_name(name, known) or labelled.get(matching_name(name, labelled) or "")
    if found is None:
        raise SpecError(
            f"There is no {sample.panel.entity} '{written}' with an outcome in the rows used. "
            f"{suggestion(written, [*labelled, *known])}"
        )
    return known.index(found)


def entities_listed(sample: Sample, chosen: Mask) -> str:
    """As in `state OHIO, UTAH`."""
    return f"{sample.panel.entity} {listing(np.array(sample.entity_labels)[chosen])}"


def without_entities(sample: Sample, dropped: Mask, why: str) -> Sample:
    """The sample less some entities, with a warning that names them."""
    if dropped.any():
        sample.warn(f"Dropped {entities_listed(sample, dropped)}: {why}.")
    return sample.keep_entities(~dropped, f"entity with {why}")
