"""What Stata, R and the field call our methods, so that an unknown name leads to the right one."""

import re

# Each choice: what it is for (where there are several), the method, and its options as YAML.
Choice = tuple[str, str, str]
_IV = "endogenous: [x]; instruments: [z]"
_WITHIN: Choice = ("fixed effects", "within", "")
_RANDOM: Choice = ("random effects", "random_effects", "")
_CONDITIONAL: Choice = ("fixed effects", "conditional_ml", "family: logit")
_DID = "treatment: treated"


def _discrete(family: str) -> list[Choice]:
    """Pooled, with random effects, and with fixed effects where a method has them."""
    conditional = family.endswith("logit")
    fixed = "conditional_ml" if conditional else "discrete_fixed_effects"
    uses = {"no effects": "discrete_pooled", "random effects": "discrete_random_effects"}
    uses |= {"fixed effects": fixed} if family != "ordered_probit" else {}
    return [(use, method, f"family: {family}") for use, method in uses.items()]


def _one(method: str, options: str = "") -> list[Choice]:
    return [("", method, options)]


_CHOICES: dict[str, list[Choice]] = {
    "ols reg regress lm pooling pooled_ols pooledols pols least_squares linear": _one("pooled"),
    "fe fixed fixed_effect fixed_effects lsdv xtreg_fe panelols": [_WITHIN],
    "twfe twoway two_way twoways two_way_fixed_effects": _one("within", "effects: twoway"),
    "reghdfe areg feols felm fixest hdfe": _one("within", "effects: none; absorb: [firm, year]"),
    "re random random_effect xtreg_re randomeffects": [_RANDOM],
    "xtreg plm": [_WITHIN, _RANDOM, ("the between estimator", "between", "")],
    "be xtreg_be betweenols": _one("between"),
    "fd first_differences firstdifferenceols": _one("first_difference"),
    "cre correlated_random_effects xtreg_cre": _one("mundlak"),
    "xtreg_mle": _one("random_effects", "variance: ml"),
    "mixed xtmixed lmer": _one("multilevel"),
    "xtgls gls fgls pggls": _one("feasible_gls"),
    "xtpcse pcse": _one("pooled", "vcov: panel_corrected"),
    "xtscc": _one("within", "vcov: driscoll_kraay"),
    "xtregar": _one("ar1_errors"),
    "xthtaylor ht": _one("hausman_taylor"),
    "2sls tsls iv two_stage_least_squares instrumental_variables": [
        ("fixed effects", "panel_iv", _IV),
        ("no effects", "panel_iv", f"estimator: pooled; {_IV}"),
    ],
    "xtivreg xtivreg2 ivreghdfe": _one("panel_iv", _IV),
    "ivregress ivreg ivreg2 iv2sls": _one("panel_iv", f"estimator: pooled; {_IV}"),
    "3sls reg3": _one("three_stage_least_squares"),
    "sureg": _one("sur"),
    "gmm xtabond2 pgmm xtdpd xtdpdgmm": [
        ("Arellano and Bond's", "difference_gmm", ""),
        ("Blundell and Bond's", "system_gmm", ""),
    ],
    "xtabond arellano_bond ab diff_gmm": _one("difference_gmm"),
    "xtdpdsys blundell_bond sys_gmm": _one("system_gmm"),
    "did dd diff_in_diff diff_in_diffs difference_in_difference didregress xtdidregress": [
        ("two-way fixed effects", "difference_in_differences", _DID),
        ("staggered adoption", "difference_in_differences", f"{_DID}; estimator: by_cohort"),
    ],
    "csdid att_gt callaway_santanna callaway_sant_anna": _one(
        "difference_in_differences", f"{_DID}; estimator: by_cohort"
    ),
    "did_imputation did2s": _one("difference_in_differences", f"{_DID}; estimator: imputation"),
    "eventdd event": _one("event_study", _DID),
    "sunab sun_abraham eventstudyinteract": _one("event_study", f"{_DID}; estimator: by_cohort"),
    "synth scm": _one("synthetic_control"),
    "sdid synthdid": _one("synthetic_did"),
    "bacondecomp bacon": _one("bacon_decomposition"),
    "rd rdd rdrobust": _one("regression_discontinuity"),
    "psm psmatch2 matching matchit": _one("propensity_matching"),
    "logit logistic xtlogit binary feglm": _discrete("logit"),
    "probit xtprobit": _discrete("probit"),
    "ologit xtologit ordered_logit": _discrete("ordered_logit"),
    "oprobit xtoprobit ordered_probit": _discrete("ordered_probit"),
    "clogit conditional_logit xtlogit_fe fe_logit": [_CONDITIONAL],
    "xtlogit_re": _one("discrete_random_effects", "family: logit"),
    "mlogit multinomial multinomial_logit": _one("discrete_pooled", "family: multinomial_logit"),
    "xtpoisson": [
        ("fixed effects", "poisson", "effects: entity"),
        ("random effects", "random_effects_poisson", ""),
    ],
    "ppml ppmlhdfe fepois xtpoisson_fe": _one("poisson"),
    "nbreg negbin": _one("negative_binomial"),
    "xtnbreg": [
        ("fixed effects", "conditional_negative_binomial", ""),
        ("random effects", "random_effects_negative_binomial", ""),
    ],
    "zip zero_inflated": _one("excess_zeros", "form: inflated"),
    "xttobit": _one("random_effects_tobit"),
    "heckman heckit": _one("heckman_selection"),
    "cox stcox coxph": _one("proportional_hazard"),
    "streg weibull": _one("parametric_hazard"),
    "qreg xtqreg rq quantile": _one("quantile_regression"),
    "xtmg mg": _one("mean_group"),
    "xtpmg pmg": _one("pooled_mean_group"),
    "xtdcce2 ccemg pcce": _one("cce"),
    "xsmle spxtregress spml sar": _one("spatial_ml"),
    "pvar var": _one("panel_var"),
    "xtgee": _one("gee"),
    "xtfmb": _one("fama_macbeth"),
    "nlcom lincom": _one("combine"),
    "marginal_effects ame mfx": _one("margins"),
    "test testparm testnl f_test linearhypothesis": _one("wald"),
    "lr lrtest": _one("likelihood_ratio"),
    "phtest xtoverid": _one("hausman"),
    "xttest0 plmtest breusch_pagan": _one("effects_lm"),
    "xttest3": _one("groupwise_heteroscedasticity"),
    "xtserial pwartest": _one("wooldridge_serial"),
    "xtcsd xtcd pcdtest pesaran_cd cd": _one("cross_dependence"),
    "llc": _one("levin_lin_chu"),
    "ips": _one("im_pesaran_shin"),
    "xtunitroot purtest unit_root": [
        ("a common root", "levin_lin_chu", ""),
        ("a root for each entity", "im_pesaran_shin", ""),
        ("entities that move together", "cips", ""),
    ],
    "xtgcause pgrangertest granger": _one("dumitrescu_hurlin"),
}
OTHER_NAMES = {name: choices for names, choices in _CHOICES.items() for name in names.split()}


def our_spelling(name: str) -> str | None:
    """A sentence with the method and options for a name such as `fe` or `xtreg, re`."""
    words = re.findall(r"[a-z0-9]+", name.lower()[:200])
    if not words:
        return None
    # A command may come with its variables and options, of which one may choose the estimator.
    is_command = "," in name or " " in name.strip()
    commands = [*(f"{words[0]}_{word}" for word in words[1:]), words[0]] if is_command else []
    known = [OTHER_NAMES[key] for key in ("_".join(words), *commands) if key in OTHER_NAMES]
    if not known:
        return None
    several = len(known[0]) > 1
    return f"Write {'; or '.join(_written(*choice, several) for choice in known[0])}."


def _written(use: str, method: str, options: str, several: bool) -> str:
    keys = ", ".join(f"`{option}`" for option in filter(None, options.split("; ")))
    return f"`method: {method}`{f' with {keys}' * bool(keys)}{f' for {use}' * several}"
