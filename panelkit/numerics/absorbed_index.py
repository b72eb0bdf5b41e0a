"""Fixed effects in the index of a likelihood that is concave in it, concentrated out."""

from dataclasses import replace

import numpy as np

from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats
from panelkit.numerics.index_model import IndexModel, RowTerms, chained, weighted
from panelkit.numerics.optimize import Evaluation

# A row that is predicted almost surely keeps this share of the largest curvature.
_LEAST_BEND = 1e-12
_MOST_STEPS = 200


class AbsorbedIndex:
    """The likelihood of the model's parameters, with the effects at their best for them.

    `effects` are by row, and start as anything that the absorber's factors can fit.
    """

    def __init__(self, model: IndexModel, absorber: Absorber, effects: Floats) -> None:
        self.model, self.absorber, self.effects = model, absorber, effects

    def __call__(self, parameters: Floats) -> Evaluation:
        """Scores are by row, and net of what the effects take up."""
        effects = self.best_effects(parameters)
        if effects is None:
            return Evaluation(-np.inf, np.full(len(parameters), np.nan))
        model = self._given(effects)
        terms, found = model.terms(parameters), model.pooled(parameters)
        assert found.scores is not None and found.information is not None
        bend, absorber = self._curvature(terms)
        # How the effects move with the parameters is a weighted regression on the factors.
        mixed = sum(
            matrix * line[0] for matrix, line in zip(model.designs, terms.second, strict=True)
        )
        pull = np.asarray(-mixed / bend[:, None], order="F")
        moves = pull - absorber.sweep(pull)
        taken = chained(moves, weighted(bend, model.weights), moves, False)
        scores = found.scores - moves * weighted(terms.first[0], model.weights)
        return Evaluation.of_scores(found.value, scores, found.information - taken)

    def best_effects(self, parameters: Floats) -> Floats | None:
        """By Newton's method with step halving, from the last ones; None if that fails."""
        effects = self.effects
        terms = self._given(effects).terms(parameters)
        for _ in range(_MOST_STEPS):
            if not (
                np.isfinite(value := self._total(terms)) and np.isfinite(terms.second[0][0]).all()
            ):
                return None
            bend, absorber = self._curvature(terms)
            wanted = terms.first[0][:, 0] / bend
            step = wanted - absorber.sweep(wanted)
            # Effects that separate some rows never stop moving, but the gain from it vanishes.
            if np.average(bend * step**2, weights=self.model.weights) * len(step) < 1e-12:
                self.effects = effects + step
                return self.effects
            step *= min(1.0, 10 * max(1.0, np.abs(effects).max()) / np.abs(step).max())
            for _ in range(40):
                terms = self._given(effects + step).terms(parameters)
                if self._total(terms) >= value - 1e-13 * abs(value):
                    break
                step /= 2
            effects = effects + step
        return None

    def _given(self, effects: Floats) -> IndexModel:
        model = replace(self.model, offset=self.model.offset + effects)
        model.__dict__["designs"] = self.model.designs  # cached, and free of the offset
        return model

    def _total(self, terms: RowTerms) -> float:
        return float(weighted(terms.value, self.model.weights).sum())

    def _curvature(self, terms: RowTerms) -> tuple[Floats, Absorber]:
        bend = -terms.second[0][0][:, 0]
        bend = np.maximum(bend, _LEAST_BEND * bend.max())
        return bend, self.absorber.reweighted(weighted(bend, self.model.weights))
