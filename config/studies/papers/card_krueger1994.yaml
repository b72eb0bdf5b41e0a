# Card and Krueger (1994), American Economic Review 84, Tables 3 and 4.
# Data: public.dat, from the authors' public-use archive, saved in data/.
version: 1
title: Minimum wages and employment

data:
  path: &file data/public.dat
  delimiter: " "
  names: &names [sheet, chain, co_owned, state, southj, centralj, northj, pa1, pa2, shore, ncalls, empft, emppt,
    nmgrs, wage_st, inctime, firstinc, bonus, pctaff, meals, open, hrsopen, psoda, pfry, pentree,
    nregs, nregs11, type2, status2, date2, ncalls2, empft2, emppt2, nmgrs2, wage_st2, inctime2,
    firstin2, special2, meals2, open2r, hrsopen2, psoda2, pfry2, pentree2, nregs2, nregs112]

transforms:
  - &fte1 {op: derive, name: fte1, expr: empft + nmgrs + 0.5 * emppt}
  - &fte2 {op: derive, name: fte2, expr: empft2 + nmgrs2 + 0.5 * emppt2}
  - &nj {op: rename, columns: {state: nj}}
  - &pa {op: derive, name: pa, expr: 1 - nj}
  - &low {op: derive, name: low, expr: wage_st == 4.25}
  - &mid {op: derive, name: mid, expr: 4.25 < wage_st < 5}
  - &high {op: derive, name: high, expr: wage_st >= 5}
  - {op: derive, name: change, expr: fte2 - fte1}
  - {op: derive, name: change0, expr: "ifelse(status2 in [2, 4, 5], 0, fte2) - fte1"}
  - {op: derive, name: gap, expr: "ifelse(nj == 0, 0, max(5.05 - wage_st, 0) / wage_st)"}

datasets:
  waves:
    path: *file
    delimiter: " "
    names: *names
    entity: store
    time: wave
    transforms:
      - {op: derive, name: store, expr: row()}
      - *fte1
      - *fte2
      - *nj
      - *pa
      - *low
      - *mid
      - *high
      - {op: reshape, columns: [fte]}
      - {op: derive, name: second, expr: wave == 2}

models:
  before: {method: pooled, formula: fte1 ~ 0 + pa + nj, vcov: robust}
  before_gap: {method: combine, model: before, expressions: &states {nj_less_pa: nj - pa}}
  before_nj: {method: pooled, formula: fte1 ~ 0 + low + mid + high, where: nj == 1, vcov: robust}
  before_nj_gap:
    method: combine
    model: before_nj
    expressions: &bands {low_less_high: low - high, mid_less_high: mid - high}
  after: {method: pooled, formula: fte2 ~ 0 + pa + nj, vcov: robust}
  after_gap: {method: combine, model: after, expressions: *states}
  after_nj: {method: pooled, formula: fte2 ~ 0 + low + mid + high, where: nj == 1, vcov: robust}
  after_nj_gap: {method: combine, model: after_nj, expressions: *bands}
  balanced: {method: pooled, formula: change ~ 0 + pa + nj, vcov: robust}
  balanced_gap: {method: combine, model: balanced, expressions: *states}
  balanced_nj: {method: pooled, formula: change ~ 0 + low + mid + high, where: nj == 1, vcov: robust}
  balanced_nj_gap: {method: combine, model: balanced_nj, expressions: *bands}
  closed_as_zero: {method: pooled, formula: change0 ~ 0 + pa + nj, vcov: robust}
  closed_as_zero_gap: {method: combine, model: closed_as_zero, expressions: *states}
  closed_as_zero_nj: {method: pooled, formula: change0 ~ 0 + low + mid + high, where: nj == 1, vcov: robust}
  closed_as_zero_nj_gap: {method: combine, model: closed_as_zero_nj, expressions: *bands}
  all_stores: {method: pooled, data: waves, formula: "fte ~ 0 + pa + nj + pa:second + nj:second", vcov: cluster}
  all_stores_gap: {method: combine, model: all_stores, expressions: {nj_less_pa: "nj:second - pa:second"}}
  all_stores_nj:
    method: pooled
    data: waves
    formula: fte ~ 0 + low + mid + high + low:second + mid:second + high:second
    where: nj == 1
    vcov: cluster
  all_stores_nj_gap:
    method: combine
    model: all_stores_nj
    expressions: {low_less_high: "low:second - high:second", mid_less_high: "mid:second - high:second"}
  i: &table4 {method: pooled, formula: change ~ nj, where: status2 == 3 or not missing(wage_st2 - wage_st)}
  ii: {<<: *table4, formula: change ~ nj + C(chain) + co_owned}
  iii: {<<: *table4, formula: change ~ gap}
  iv: {<<: *table4, formula: change ~ gap + C(chain) + co_owned}
  v: {<<: *table4, formula: change ~ gap + C(chain) + centralj + southj + pa1 + pa2}
  v_owned: {<<: *table4, formula: change ~ gap + C(chain) + co_owned + centralj + southj + pa1 + pa2}

tests:
  controls_ii: {method: wald, model: ii, terms: [chain, co_owned]}
  controls_iv: {method: wald, model: iv, terms: [chain, co_owned]}
  controls_v_owned: {method: wald, model: v_owned, terms: [chain, co_owned, centralj, southj, pa1, pa2]}

report:
  labels:
    iv: iv
    nj: New Jersey
    gap: Initial wage gap
    change: Change in employment
    nj[0]: Pennsylvania
    nj[1]: New Jersey
    wage_st: Starting wage, February 1992
    wage_st2: Starting wage, November 1992
  digits: 2
  stars: false
  tables:
    table3:
      title: Average employment per store before and after the rise in New Jersey's minimum wage
      columns: [pa, nj, nj_less_pa, low, mid, high, low_less_high, mid_less_high]
      numbering: roman
      labels:
        pa: PA
        nj: NJ
        nj_less_pa: NJ − PA
        low: $4.25
        mid: $4.26–4.99
        high: ≥ $5.00
        low_less_high: Low − high
        mid_less_high: Middle − high
      spans:
        Stores by state: [1, 2, 3]
        New Jersey by starting wage: [4, 5, 6]
        Differences within NJ: [7, 8]
      rows:
        - {label: 1. Employment before, from: before*}
        - {label: 2. Employment after, from: after*}
        - label: 3. Change in the mean
          from: "all_stores*_gap"
          cells: ["all_stores pa:second", "all_stores nj:second", "", "all_stores_nj low:second",
            "all_stores_nj mid:second", "all_stores_nj high:second"]
        - {label: "4. Change, balanced sample", from: balanced*}
        - {label: "5. Change, closures as zero", from: closed_as_zero*}
    table4:
      title: Reduced-form models for the change in employment
      models: [i, ii, iii, iv, v]
      columns: ["", "", "", "", ""]
      numbering: roman
      keep: [nj, gap]
      controls:
        Controls for chain and ownership: [chain, co_owned]
        Controls for region: [centralj, southj, pa1, pa2]
      hide: [conventions, n_entities]
      statistics: []
      automatic_notes: short
      foot:
        - {label: Standard error of the regression, value: sigma_error, cells: {v: v_owned}}
        - {label: Controls (p-value), cells: {ii: controls_ii, iv: controls_iv, v: controls_v_owned}, show: p_value}
      notes: >-
        Column (v) is as printed, and no one regression gives it: its slope leaves out ownership, and
        its last two rows include it. With ownership the slope is 11.98 (7.42).
  plots:
    wages:
      title: Distribution of starting wages
      histogram: [wage_st, wage_st2]
      by: nj
      bins: [4.2, 4.3, 4.4, 4.5, 4.6, 4.7, 4.8, 4.9, 5.0, 5.1, 5.2, 5.3, 5.4, 5.5, 5.6]
      y_label: Percent of stores
      across: 1
