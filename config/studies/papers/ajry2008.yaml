# Acemoglu, Johnson, Robinson and Yared (2008), American Economic Review 98, Table 2.
# Data: the authors' workbook, from the article's supplement, saved as data/income_democracy.xls.
version: 1
title: Income and democracy

data: &workbook {path: data/income_democracy.xls, sheet: 5 Year Panel, entity: code, time: year}

transforms: &names
  - {op: rename, columns: {fhpolrigaug: democracy, lrgdpch: income}}

datasets:
  annual: {<<: *workbook, sheet: Annual Panel, transforms: *names}
  decades: {<<: *workbook, sheet: 10 Year Panel, transforms: *names}
  twenty_years: {<<: *workbook, sheet: 20 Year Panel, transforms: *names}

models:
  pooled: &pooled
    method: pooled
    formula: democracy ~ lag(democracy) + lag(income)
    time_dummies: true
    where: sample == 1
    vcov: cluster
  fixed: &fixed {<<: *pooled, formula: democracy ~ lag(democracy) + lag(income) + C(code)}
  iv: {<<: *pooled, method: anderson_hsiao, endogenous: [income]}
  gmm: &gmm
    method: difference_gmm
    formula: democracy ~ lag(democracy) + lag(income)
    time_dummies: true
    where: sample == 1
    steps: 1
    gmm: {income: none}
    level_instruments: ["lag(income, 2)"]
  static: {<<: *pooled, formula: democracy ~ lag(income) + C(code)}
  yearly: {<<: *pooled, data: annual, formula: "democracy ~ lag(democracy, 1:5) + lag(income, 1:5) + C(code)"}
  fixed10: {<<: *fixed, data: decades}
  gmm10: {<<: *gmm, data: decades}
  fixed20: {<<: *fixed, data: twenty_years}
  pooled_total: &total
    method: combine
    model: pooled
    expressions: {cumulative: "lag(income, 1) / (1 - lag(democracy, 1))"}
  fixed_total: {<<: *total, model: fixed}
  iv_total: {<<: *total, model: iv}
  gmm_total: {<<: *total, model: gmm}
  fixed10_total: {<<: *total, model: fixed10}
  gmm10_total: {<<: *total, model: gmm10}
  fixed20_total: {<<: *total, model: fixed20}
  yearly_total:
    method: combine
    model: yearly
    expressions:
      cumulative: >-
        (lag(income, 1) + lag(income, 2) + lag(income, 3) + lag(income, 4) + lag(income, 5))
        / (1 - lag(democracy, 1) - lag(democracy, 2) - lag(democracy, 3) - lag(democracy, 4) - lag(democracy, 5))

tests:
  democracy_lags: {method: wald, model: yearly, terms: ["lag(democracy, 1:5)"]}
  income_lags: {method: wald, model: yearly, terms: ["lag(income, 1:5)"]}

report:
  labels: {democracy: Democracy, income: Log GDP per head, code: Country, n_entities: Countries}
  tables:
    main:
      title: Fixed-effects results with the Freedom House measure of democracy
      models: [pooled, fixed, iv, gmm, static, yearly, fixed10, gmm10, fixed20]
      columns: [Pooled OLS, Fixed effects, Anderson-Hsiao, Arellano-Bond, Fixed effects,
        Fixed effects, Fixed effects, Arellano-Bond, Fixed effects]
      spans:
        Five-year data: [pooled, fixed, iv, gmm, static]
        Annual data: [yearly]
        Ten-year data: [fixed10, gmm10]
        Twenty-year data: [fixed20]
      digits: 3
      stars: false
      hide: [effects, conventions]
      automatic_notes: short
      rows:
        - {value: "lag(democracy, 1)", cells: {yearly: democracy_lags p_value}}
        - {value: "lag(income, 1)", cells: {yearly: income_lags p_value}}
      foot:
        - {label: Hansen test (p-value), value: hansen, show: p_value, digits: 2}
        - {label: AR(2) test (p-value), value: ar2, show: p_value, digits: 2}
        - {label: Implied cumulative effect of income, value: cumulative, show: [estimate, p_value]}
      statistics: [r2]
      notes: >-
        All columns have period dummies, and errors clustered by country. Column (6) tests that all
        five lags are zero.
  plots:
    levels: {scatter: democracy ~ income, where: year == 1995, texts: code, title: Democracy and income in 1995}
    changes:
      title: Changes from 1970 to 1995
      scatter: I(democracy - lag(democracy, 5)) ~ I(income - lag(income, 5))
      where: year == 1995
      texts: code
      x_label: Change in log GDP per head
      y_label: Change in democracy
