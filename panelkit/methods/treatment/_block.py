"""Entities treated at one date against weighted controls and periods, and the figures of that."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelkit.errors import EstimationError
from panelkit.figures import Figure, Series
from panelkit.methods.treatment._case_study import entity_titles
from panelkit.numerics.arrays import Floats, Mask
from panelkit.sample.sample import Sample

_FEW_CONTROLS = 10
_MOST_NAMED = 50


@dataclass(frozen=True)
class Block:
    """Both tables are entities by periods. `time_weights` are of the periods before the treatment.

    Equal weights give difference in differences, and time weights of zero a synthetic control.
    """

    treated: Floats
    controls: Floats
    weights: Floats
    time_weights: Floats

    @property
    def before(self) -> int:
        return len(self.time_weights)

    @cached_property
    def gaps(self) -> Floats:
        return np.asarray(self.treated.mean(axis=0) - self.weights @ self.controls)

    def change(self, paths: Floats) -> Floats:
        """The later mean less the weighted earlier one."""
        earlier, later = paths[..., : self.before], paths[..., self.before :]
        return np.asarray(later.mean(axis=-1) - earlier @ self.time_weights)

    @property
    def effect(self) -> float:
        return float(self.change(self.gaps))

    def check_placebos(self, sample: Sample, least_left: int = 1) -> None:
        """A placebo treats some controls, and needs `least_left` others."""
        count, size = len(self.controls), len(self.treated)
        if count - size < least_left:
            raise EstimationError(
                f"Placebo errors need more controls than treated entities, and there are {count} "
                f"for {size}. Use `vcov: bootstrap` or `jackknife`."
            )
        if count < _FEW_CONTROLS:
            sample.warn(f"Placebos among only {count} controls give an unreliable error.")

    def figures(self, sample: Sample, is_treated: Mask, outcome: str) -> list[Figure]:
        return [self._paths_figure(sample, outcome), self._controls_figure(sample, is_treated)]

    def _paths_figure(self, sample: Sample, outcome: str) -> Figure:
        labels, before, actual = sample.time_labels, self.before, self.treated.mean(axis=0)
        middle, level = labels[(before + len(labels)) // 2], actual[before:].mean()
        strip = Series("Time weights", labels[:before], self.time_weights, style="area")
        series = [
            Series("Treated", labels, actual),
            Series("Weighted controls", labels, actual - self.gaps, role="dashed"),
            *[strip] * bool(self.time_weights.any()),
            Series("Effect", [middle, middle], [level - self.effect, level], style="arrow"),
        ]
        return Figure(
            "The treated and the weighted controls",
            sample.panel.time,
            outcome,
            series,
            vertical=labels[before],
            note="The line marks the first treated period. The arrow ends at the treated's later "
            "mean.",
        )

    def _controls_figure(self, sample: Sample, is_treated: Mask) -> Figure:
        shown = np.sort(np.argsort(-self.weights, kind="stable")[:_MOST_NAMED])
        names = np.array(entity_titles(sample))[~is_treated][shown].tolist()
        effects = self.change(self.treated.mean(axis=0) - self.controls[shown])
        note = "Each dot is sized by the control's weight, and the line is their weighted mean."
        if len(shown) < len(self.weights):
            which = "controls of most weight" if np.ptp(self.weights) else "first controls"
            note += f" These are the {len(shown)} {which}."
        return Figure(
            "The effect against each control",
            sample.panel.entity,
            "Adjusted difference",
            [Series("Control", names, effects, style="points", sizes=self.weights[shown])],
            horizontal=self.effect,
            note=note,
        )
