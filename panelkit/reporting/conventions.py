"""How each model was estimated, said once: in a row where columns differ briefly, else a note."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

from panelkit.reporting.comparison import Comparison, Keys
from panelkit.reporting.effects import column_words
from panelkit.reporting.labels import capitalised, condition_words, sentence, with_labels
from panelkit.results import ModelResult

# These have rows of their own, or belong in the model's own section.
_ELSEWHERE = ("effects", "random effects", "small sample", "calibration", "reference distribution")
_CLUSTERS = re.compile(r" \(([\d,]+) clusters\)")
_IN_SHORT_NOTES = ("covariance", "weights")


def conventions_of(model: ModelResult, keys: Keys, labels: Mapping[str, str]) -> dict[str, str]:
    """The estimator, the details and the sample. A detail `estimator` is the method's variant."""
    stated = {"estimator": model.title or model.method.replace("_", " ")}
    for key, text in model.details.items():
        if key not in _ELSEWHERE:
            stated["variant" if key == "estimator" else key.replace("_", " ")] = str(text)
    if "conventions" in stated:  # the commands and options belong in the model's own section
        stated["conventions"] = "Stata's"
    if covariance := stated.get("covariance"):
        counts = _CLUSTERS.findall(covariance)
        if counts and counts != [f"{model.n_entities or 0:,}"]:
            stated["clusters"] = " and ".join(counts)
        stated["covariance"] = re.sub(
            r"\b(by|and|of) ([^\s,()]+)",
            lambda found: f"{found[1]} {column_words(found[2], keys, labels)}",
            _CLUSTERS.sub("", covariance).replace("robust, clustered", "clustered"),
        )
    for key in {"weights", "instruments", "instrumented"} & set(stated):
        stated[key] = with_labels(stated[key], labels)
    if where := model.options.get("where"):
        stated["sample"] = condition_words(str(where), labels)
    return {key: text for key, text in stated.items() if text}


def convention_texts(comparison: Comparison) -> dict[str, list[str]]:
    """For each convention, every model's text."""
    stated = [
        conventions_of(model, comparison.keys.get(name, Keys()), comparison.labels)
        for name, model in comparison.models.items()
    ]
    keys = dict.fromkeys(key for facts in stated for key in facts)
    absent = {"sample": "all", "weights": "none"}
    texts = {key: [facts.get(key, absent.get(key, "")) for facts in stated] for key in keys}
    if "clusters" in texts:
        texts["clusters"] = [
            " and ".join(_CLUSTERS.findall(model.details.get("covariance", "")))
            for model in comparison.results
        ]
    pairs = zip(comparison.headings, texts.get("estimator", ()), strict=False)
    if all(heading.casefold() == title.casefold() for heading, title in pairs):
        texts.pop("estimator", None)
    return texts


def suits_row(key: str, texts: Sequence[str]) -> bool:
    if key == "clusters":
        return True
    longest = 30 if len(texts) <= 4 else 12
    differs = len(set(texts)) > 1 and all(texts)
    return key not in ("estimator", "covariance") and differs and max(map(len, texts)) <= longest


@dataclass(frozen=True)
class Conventions:
    """`by_panel` has each panel's `convention_texts`. `places` is what to call each column."""

    by_panel: Mapping[str, Mapping[str, Sequence[str]]]
    places: Sequence[str]

    def account(self, key: str) -> str:
        """Such as `robust in (1); clustered by state in (2)–(7)`."""
        blank = [{"sample": "all", "weights": "none"}.get(key, "")] * len(self.places)
        by_panel = {
            title: self._by_column(texts.get(key, blank)) for title, texts in self.by_panel.items()
        }
        if len(set(by_panel.values())) == 1:
            return by_panel.popitem()[1]
        return "; ".join(f"{text} in {_panel(title)}" for title, text in by_panel.items() if text)

    def notes(self, skipped: Sequence[str], is_short: bool) -> list[str]:
        keys = dict.fromkeys(key for texts in self.by_panel.values() for key in texts)
        return [
            sentence(f"{capitalised(key)}: {self.account(key)}")
            for key in keys
            if key not in skipped and (key in _IN_SHORT_NOTES or not is_short)
        ]

    def _by_column(self, texts: Sequence[str]) -> str:
        columns: dict[str, list[int]] = {}
        for index, text in enumerate(texts):
            columns.setdefault(text.removesuffix("."), []).append(index)
        if len(columns) == 1:
            return next(iter(columns))
        return "; ".join(f"{text} in {self._runs(own)}" for text, own in columns.items() if text)

    def _runs(self, indices: Sequence[int]) -> str:
        runs = groupby(enumerate(indices), lambda pair: pair[1] - pair[0])
        named = [[self.places[index] for _, index in run] for _, run in runs]
        dash = "–" if self.places[0].startswith("(") else " to "
        return ", ".join(
            run[0] + dash + run[-1] if len(run) > 2 else ", ".join(run) for run in named
        )


def _panel(title: str) -> str:
    letter = re.match(r"(?:Panel )?([A-Z])[.:)] ", title)
    return f"panel {letter[1]}" if letter else f"“{title}”"
