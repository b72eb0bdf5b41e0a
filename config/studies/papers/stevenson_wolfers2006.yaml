# Stevenson and Wolfers (2006), Quarterly Journal of Economics 121, Table 1 without controls, and
# the decomposition of Goodman-Bacon (2021) on the same file.
# Data: save data/divorce.rda from the sources of the R package bacondecomp.
version: 1
title: Unilateral divorce and suicide

data: &file {path: data/divorce.rda, entity: st, time: year}

transforms:
  - {op: filter, where: sex == 2}
  - &rate {op: derive, name: rate, expr: 1e6 * suicide / stpopgender}
  - &percent {op: derive, name: percent, expr: "100 * rate / mean(rate, by=[])"}
  - &since
    op: derive
    name: since
    expr: ifelse(divyear == 1950, 20, ifelse(year < divyear, -1, min(2 * ceil((year - divyear) / 2), 20)))
  - {op: derive, name: reform, expr: "ifelse(divyear in [1950, 2000], 0, divyear)"}

datasets:
  males: {<<: *file, transforms: [{op: filter, where: sex == 1}, *rate, *percent, *since]}

models:
  women: &table1 {method: within, formula: percent ~ C(since), effects: twoway, vcov: robust}
  men: {<<: *table1, data: males}
  women_average: &average
    method: combine
    model: women
    expressions:
      twenty_years: >-
        (since[2] + since[4] + since[6] + since[8] + since[10] + since[12] + since[14] + since[16] + since[18]
        + since[20]) / 10
  men_average: {<<: *average, model: men}
  twoway: {method: difference_in_differences, formula: rate ~ 1, adoption: divyear}
  decomposition: {method: bacon_decomposition, formula: rate ~ 1, treatment: year >= divyear}
  events: {method: event_study, formula: rate ~ 1, adoption: reform, window: [-9, 16]}

tests:
  women_joint: {method: wald, model: women, terms: [since]}
  men_joint: {method: wald, model: men, terms: [since]}

report:
  labels:
    rate: suicides per million women
    st: State
    since[0]: Year of change
    since[2]: 1–2 years later
    since[4]: 3–4 years later
    since[6]: 5–6 years later
    since[8]: 7–8 years later
    since[10]: 9–10 years later
    since[12]: 11–12 years later
    since[14]: 13–14 years later
    since[16]: 15–16 years later
    since[18]: 17–18 years later
    since[20]: 19 or more years later
  tables:
    main:
      title: Effects of unilateral divorce on suicide rates, in percent
      models: [women, men]
      columns: [No controls, No controls]
      spans: {Female suicides: [women], Male suicides: [men]}
      digits: 1
      stars: false
      hide: [outcome, n_entities]
      statistics: []
      automatic_notes: short
      foot:
        - {label: Average over the 20 years after reform, value: twenty_years}
        - {label: Joint F test (p-value), from: "*_joint", show: p_value, digits: 2}
  plots:
    events:
      events: events
      horizontal: twoway att
      x_label: Years since the reform
      notes: The horizontal line is the two-way estimate.
    decomposition: {results: decomposition}
