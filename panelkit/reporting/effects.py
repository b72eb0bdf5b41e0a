"""Which sets of effects and controls a model has, in words."""

import re
from collections.abc import Mapping

from panelkit.reporting.comparison import Comparison, Keys, levels_of, terms_with
from panelkit.reporting.labels import capitalised
from panelkit.results import ModelResult

# Methods that state no effects, since they have no choice.
_IMPLIED = {
    **dict.fromkeys(
        ("discrete_pooled", "negative_binomial", "excess_zeros", "heckman_selection", "gee"), "none"
    ),
    **dict.fromkeys(
        ("mean_group", "pooled_mean_group", "conditional_negative_binomial", "count_gmm"), "entity"
    ),
    **dict.fromkeys(("difference_in_differences", "synthetic_did"), "entity, period"),
}
_ITEM = re.compile(r"(?:[^,(]|\((?:[^()]|\([^()]*\))*\))+")


def column_words(column: str, keys: Keys, labels: Mapping[str, str]) -> str:
    """What to call a grouping inside a sentence. A key with a name like `wbcode2` is unreadable."""
    column = {"entity": keys.entity, "period": keys.time}.get(column) or column
    if text := labels.get(column):
        return text[0].lower() + text[1:] if re.match(r"[A-Z][a-z]", text) else text
    is_word = re.fullmatch(r"[A-Za-z]{4,}", column) and not column.lower().endswith(("id", "code"))
    if not is_word and column in (keys.entity, keys.time):
        return "entity" if column == keys.entity else "period"
    return column.replace("_", " ").lower() if column.istitle() else column.replace("_", " ")


def effects_of(model: ModelResult, keys: Keys, labels: Mapping[str, str]) -> list[str] | None:
    """Each set, as in `region-by-year fixed effects`. None if the model does not say."""

    def named(columns: str) -> str:
        return "-by-".join(column_words(one, keys, labels) for one in columns.split(" by "))

    stated = model.details.get("effects") or _IMPLIED.get(model.method)
    if stated is None and "random effects" not in model.details:
        return None
    found = [f"{named(one)} random effects" for one in _listed(model.details.get("random effects"))]
    if (stated := stated or "none").startswith(("random", "correlated")):
        within = re.match(r"\w+ \((.*?)\)", stated)
        kind = "random effects" if stated.startswith("random") else "correlated random effects"
        found += [f"{named(one)} {kind}" for one in _listed(within[1] if within else "entity")]
        found += [f"{named('period')} fixed effects"] * stated.endswith("), period")
    elif not stated.startswith("none"):
        for item in _ITEM.findall(re.sub(r"^fixed \((.*)\)$|, for each .*", r"\1", stated)):
            columns, _, remark = item.strip().removesuffix(")").partition(" (")
            found += [f"{named(one)} fixed effects" for one in _listed(columns)]
            if slopes := re.fullmatch(r"with slopes on (.*)", remark):
                is_trend = slopes[1] in (keys.time, f"period({keys.time})")
                kind = "trends" if is_trend else f"slopes on {labels.get(slopes[1], slopes[1])}"
                found.append(f"{named(columns)} {kind}")
    return found


def _listed(text: str | None) -> list[str]:
    return re.split(r" and | within |, ", text) if text else []


def indicator_texts(comparison: Comparison) -> dict[str, list[str]]:
    """For each set of effects and each group of controls: Yes or No, by model."""
    yes, no = comparison.style.yes_no
    rows: dict[str, list[str]] = {}
    if "effects" not in comparison.style.hide:
        found = [_with_dummies(comparison, name) for name in comparison.models]
        kinds = dict.fromkeys(kind for own, _ in found for kind in own)
        # Trends and random effects follow the fixed effects.
        for kind in sorted(kinds, key=lambda kind: not kind.endswith("fixed effects")):
            rows[capitalised(kind)] = [
                yes if kind in own else no if is_known else "" for own, is_known in found
            ]
    for label, terms in comparison.controls.items():
        shares = [_share_of(terms, model) for model in comparison.results]
        rows[label] = [{0.0: no, 1.0: yes}.get(share, "Some") for share in shares]
    return rows


def _share_of(terms: list[str], model: ModelResult) -> float:
    """A category counts once, as a sample may lack some of its levels."""
    variables = {term.partition("[")[0] for term in terms}
    own = {one.partition("[")[0] for one in (*model.estimate, *model.dropped_terms) if one in terms}
    return len(own) / len(variables)


def _with_dummies(comparison: Comparison, name: str) -> tuple[list[str], bool]:
    """A model's effects, its folded dummies among them, and whether the list is complete."""
    model, keys = comparison.models[name], comparison.keys.get(name, Keys())
    stated = effects_of(model, keys, comparison.labels)
    found = list(stated or ())
    for column in (keys.entity, keys.time):
        terms = [term for term in terms_with(column, model.terms) if term in comparison.folded]
        levels, words = levels_of(column, terms), column_words(column, keys, comparison.labels)
        is_dated = column == keys.time and model.options.get("time_dummies")
        found += [f"{words} fixed effects"] if levels_of(column, model.terms) or is_dated else []
        others = {re.sub(r"\[.*?\]", "", term) for term in terms if term not in levels}
        for other in sorted(one.replace(column, "", 1).strip(":") for one in others):
            is_trend = other in (keys.time, f"period({keys.time})")
            found.append(f"{words} trends" if is_trend else f"{words} slopes on {other}")
    return found, stated is not None
