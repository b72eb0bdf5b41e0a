"""What Stata and R call our options, so that an unknown key or covariance leads to ours."""

import re
from collections.abc import Collection

_WEIGHT_TYPES = {"a": "analytic", "f": "frequency", "p": "sampling"}
# By our key, the words of others for it.
_KEYS = {
    "formula": "fml equation regression y x depvar indepvars outcome dependent regressors controls",
    "where": "if subset filter sample",
    "weights": "weight wt",
    "instruments": "iv instrument ivs",
    "endogenous": "endog endo",
    "time_dummies": "year_dummies time_effects year_effects period_dummies year_fe time_fe",
    "treatment": "treat treated",
    "adoption": "gvar gname first_treat first_treated cohort",
    "variables": "dydx eyex",
    "by": "over",
    "title": "caption",
    "replications": "reps nboot",
    "entity": "id unit panel panelvar panel_id individual group index xtset",
    "time": "year period date timevar wave",
    "path": "file filename csv source",
    "models": "model regressions estimates",
    "transforms": "transform steps transformations",
}
_COVARIANCES = {
    "classical": "iid ols standard unadjusted conventional homoskedastic const",
    "robust": "hetero heteroskedastic white hc0 hc1 hc2 hc3 r",
    "cluster": "cl crv1 cr1 arellano",
    "jackknife": "crv3 cr3 jack",
    "driscoll_kraay": "dk scc xtscc kernel",
    "newey_west": "nw newey hac",
    "panel_corrected": "pcse bk",
    "wild_bootstrap": "boottest wild",
    "bootstrap": "boot",
}
_VALUES = {
    "by_cohort": "callaway_santanna callaway_sant_anna cs csdid att_gt sunab sun_abraham",
    "imputation": "bjs borusyak did_imputation did2s",
    "twoway": "twfe twoways two_way both",
    "entity": "individual unit id",
    "never": "nevertreated never_treated",
    "not_yet": "notyet notyettreated not_yet_treated",
    "slope": "dydx",
    "elasticity": "eyex",
}


def _meant(word: str, table: dict[str, str], offered: Collection[str]) -> str | None:
    return next((key for key in table if key in offered and word in table[key].split()), None)


def _columns(value: object) -> str:
    """As a YAML list, from a list, `a b`, `~a + b` or `a^b`."""
    items = value if isinstance(value, list | tuple) else re.findall(r"[^\s+~,]+", str(value))
    crossed = (re.split(r"[#^]+", re.sub(r"\bi\.", "", str(item))) for item in items)
    written = (one[0] if len(one) == 1 else f"[{', '.join(one)}]" for one in crossed)
    return f"[{', '.join(written)}]"


def clustering(columns: object) -> str:
    if columns is True or not columns or columns == "entity":
        return "Write `vcov: cluster`, which clusters by entity."
    return f"Write `vcov: {{type: cluster, by: {_columns(columns)}}}`."


def absorbing(columns: object) -> str:
    return f"`absorb: {_columns(columns)}` with `effects: none`"


def our_covariance(
    written: object, offered: Collection[str], columns: Collection[str] = ()
) -> str | None:
    """A sentence for a `vcov` such as `hc1`, `~id + year`, `cluster(id)` or one of `columns`."""
    text = str(written).strip()[:200]
    clusters = re.fullmatch(r"(?:~|(?:vce\()?cl(?:uster)?[ (:=]+)([^()]+)\)*", text, re.IGNORECASE)
    if clusters and "cluster" in offered:
        return clustering(clusters[1])
    word = text.lower().removeprefix("vce(").removesuffix(")").replace("-", "_")
    meant = word if word in offered else _meant(word, _COVARIANCES, offered)
    if not meant and text in columns and "cluster" in offered:
        return clustering([text])
    if meant and word in ("hc0", "hc2", "hc3"):
        return f"The nearest is `vcov: {meant}`, which is HC1."
    return meant and f"Write `vcov: {meant}`."


def our_value(written: object, choices: Collection[str]) -> str | None:
    """A sentence for a choice under its authors' or another package's name."""
    meant = _meant(re.sub(r"\W+", "_", str(written)[:200].lower()), _VALUES, choices)
    return meant and f"Write `{meant}`."


def our_weights(written: object) -> str | None:
    """A sentence for Stata's `[aw=w]`, which YAML reads as a list."""
    found = re.fullmatch(r"\['([afp]w)\w* *= *(.+)'\]", f"{written!r:.200}")
    return our_key(found[1], found[2], ["weight_type"]) if found else None


def our_key(key: str, value: object, known: Collection[str]) -> str | None:
    """A sentence for an unknown key, if it is another package's word for one of the `known`."""
    word = re.sub(r"[ .-]", "_", key.lower())
    if "vcov" in known and (advice := _on_covariance(word, value)):
        return advice
    if "weight_type" in known and (kind := re.fullmatch(r"([afp])w(eights?)?", word)):
        return f"Write `weights: {value}` with `weight_type: {_WEIGHT_TYPES[kind[1]]}`."
    if "effects" in known and word in ("fe", "fixef", "fixed_effects", "fixed_effect", "fixed"):
        named = "absorb" in known and not isinstance(value, bool)
        others = f"; for any columns, {absorbing(value)}" if named else ""
        return f"Write `effects: entity`, `time` or `twoway`{others}."
    meant = _meant(word, _KEYS, known)
    if meant == "formula":
        return "The outcome and all regressors go in one key, as in `formula: y ~ x1 + x2`."
    if meant == "entity" and word in ("index", "xtset", "panel_id"):
        return "Name the two columns apart, as in `entity: firm` and `time: year`."
    return meant and f"Write `{meant}`."


def _on_covariance(word: str, value: object) -> str | None:
    if word in ("cluster", "clusters", "cluster_by", "clustvar", "cluster_var", "cluster_entity"):
        return clustering(value)
    if word in ("robust", "bootstrap", "jackknife"):
        beside = " After `xtreg`, Stata's `robust` is `vcov: cluster`." * (word == "robust")
        return f"Write `vcov: {word}`.{beside}"
    if word in ("vce", "se", "cov", "cov_type", "covariance", "standard_errors", "std_errors"):
        return our_covariance(value, _COVARIANCES) or "Write `vcov`."
    return None
