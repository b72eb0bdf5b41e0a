# Cheng and Hoekstra (2013), Journal of Human Resources 48: the homicide table, by least squares.
# Data: castle.dta, from the files of Cunningham's Causal Inference: The Mixtape, saved in data/.
version: 1
title: Castle doctrine laws and homicide

data: {path: data/castle.dta, entity: sid, time: year}

transforms:
  - {op: derive, name: region, expr: northeast + 2 * midwest + 3 * south + 4 * west}

models:
  u1: &plain {method: within, formula: l_homicide ~ cdl, effects: twoway, vcov: cluster}
  u2: &regions {<<: *plain, absorb: [[region, year]]}
  u3:
    <<: *regions
    formula: &controls >-
      l_homicide ~ cdl + l_police + unemployrt + poverty + l_income + l_prisoner + l_lagprisoner
      + blackm_15_24 + whitem_15_24 + blackm_25_44 + whitem_25_44 + l_exp_subsidy + l_exp_pubwelfare
  u4:
    <<: *regions
    formula: &lead >-
      l_homicide ~ cdl + pre2_cdl + l_police + unemployrt + poverty + l_income + l_prisoner + l_lagprisoner
      + blackm_15_24 + whitem_15_24 + blackm_25_44 + whitem_25_44 + l_exp_subsidy + l_exp_pubwelfare
  u5:
    <<: *regions
    formula: &crimes >-
      l_homicide ~ cdl + l_larceny + l_motor + l_police + unemployrt + poverty + l_income + l_prisoner + l_lagprisoner
      + blackm_15_24 + whitem_15_24 + blackm_25_44 + whitem_25_44 + l_exp_subsidy + l_exp_pubwelfare
  u6: &trends {<<: *plain, formula: *controls, absorb: [[region, year], {by: sid, slopes: [year]}]}
  w1: {<<: *plain, weights: popwt}
  w2: {<<: *regions, weights: popwt}
  w3: {<<: *regions, formula: *controls, weights: popwt}
  w4: {<<: *regions, formula: *lead, weights: popwt}
  w5: {<<: *regions, formula: *crimes, weights: popwt}
  w6: {<<: *trends, weights: popwt}
  events:
    method: event_study
    formula: l_homicide ~ 1
    adoption: effyear
    window: [-5, 4]
    weights: popwt
    absorb: [[region, year]]

report:
  labels:
    l_homicide: Log homicide rate
    cdl: Castle doctrine law
    pre2_cdl: Two years before adoption
    sid: State
    year: Year
    popwt: population
    effyear: Year of adoption
    missing(effyear): Never adopted
  tables:
    main:
      title: The effect of castle doctrine laws on homicide
      panels:
        A. Weighted by population: [w1, w2, w3, w4, w5, w6]
        B. Unweighted: [u1, u2, u3, u4, u5, u6]
      keep: [cdl, pre2_cdl]
      controls:
        Time-varying controls: [l_police, unemployrt, poverty, l_income, l_prisoner, l_lagprisoner,
          blackm_*, whitem_*, l_exp_*]
        Contemporaneous crime rates: [l_larceny, l_motor]
      yes_no: [Yes, ""]
      digits: 4
      hide: [n_entities]
      statistics: []
      automatic_notes: short
  plots:
    cohorts:
      title: Log homicide rate of each year's adopters and of the other states
      series: l_homicide
      split: ifelse(missing(effyear), 0, effyear)
      against: missing(effyear)
      vertical: split
      labels: {This group: Adopters of that year}
    events: {events: events, x_label: Years since adoption, y_label: Effect on the log homicide rate}
    timing: {timing: cdl > 0}
