# Acemoglu, Naidu, Restrepo and Robinson (2019), Journal of Political Economy 127, Table 2, columns
# 1 to 8.
# Data: save data/dem.rda from the sources of the R package PanelMatch.
version: 1
title: Democracy does cause growth

data: {path: data/dem.rda, entity: wbcode2, time: year}

models:
  within1: &within {method: within, formula: "y ~ dem + lag(y, 1)", effects: twoway, vcov: cluster}
  within2: {<<: *within, formula: "y ~ dem + lag(y, 1:2)"}
  within4: {<<: *within, formula: "y ~ dem + lag(y, 1:4)"}
  within8: {<<: *within, formula: "y ~ dem + lag(y, 1:8)"}
  gmm1: &gmm {method: difference_gmm, formula: "y ~ dem + lag(y, 1)", predetermined: [dem], time_dummies: true, steps: 1}
  gmm2: {<<: *gmm, formula: "y ~ dem + lag(y, 1:2)"}
  gmm4: {<<: *gmm, formula: "y ~ dem + lag(y, 1:4)"}
  gmm8: {<<: *gmm, formula: "y ~ dem + lag(y, 1:8)"}
  within1_path: {method: dynamic_response, model: within1, variable: dem, horizon: 24}
  within1_sum:
    method: combine
    model: within1
    expressions: &sum1
      persistence: "lag(y, 1)"
  within2_path: {method: dynamic_response, model: within2, variable: dem, horizon: 24}
  within2_sum:
    method: combine
    model: within2
    expressions: &sum2
      persistence: "lag(y, 1) + lag(y, 2)"
  within4_path: {method: dynamic_response, model: within4, variable: dem, horizon: 24}
  within4_sum:
    method: combine
    model: within4
    expressions: &sum4
      persistence: "lag(y, 1) + lag(y, 2) + lag(y, 3) + lag(y, 4)"
  within8_path: {method: dynamic_response, model: within8, variable: dem, horizon: 24}
  within8_sum:
    method: combine
    model: within8
    expressions: &sum8
      persistence: "lag(y, 1) + lag(y, 2) + lag(y, 3) + lag(y, 4) + lag(y, 5) + lag(y, 6) + lag(y, 7) + lag(y, 8)"
  gmm1_path: {method: dynamic_response, model: gmm1, variable: dem, horizon: 24}
  gmm1_sum: {method: combine, model: gmm1, expressions: *sum1}
  gmm2_path: {method: dynamic_response, model: gmm2, variable: dem, horizon: 24}
  gmm2_sum: {method: combine, model: gmm2, expressions: *sum2}
  gmm4_path: {method: dynamic_response, model: gmm4, variable: dem, horizon: 24}
  gmm4_sum: {method: combine, model: gmm4, expressions: *sum4}
  gmm8_path: {method: dynamic_response, model: gmm8, variable: dem, horizon: 24}
  gmm8_sum: {method: combine, model: gmm8, expressions: *sum8}

tests:
  later_lags: {method: wald, model: within8, terms: ["lag(y, 5:8)"]}
  later_lags_gmm: {method: wald, model: gmm8, terms: ["lag(y, 5:8)"]}
  root1: &root {method: levin_lin_chu, variable: y, lags: 0, where: "count(y) == count(year)"}
  root2: {<<: *root, lags: 1}
  root4: {<<: *root, lags: 3}
  root8: {<<: *root, lags: 7}

report:
  labels: {y: Log GDP, dem: Democracy, wbcode2: Country, n_entities: Countries}
  tables:
    main:
      title: The effect of democracy on log GDP per head
      models: [within1, within2, within4, within8, gmm1, gmm2, gmm4, gmm8]
      columns: ["", "", "", "", "", "", "", ""]
      spans:
        Within estimates: [1, 2, 3, 4]
        Arellano and Bond estimates: [5, 6, 7, 8]
      keep: [dem, "lag(y, 1:4)"]
      digits: 3
      stars: false
      hide: [outcome, effects]
      statistics: []
      automatic_notes: short
      foot:
        - {label: Lags 5 to 8 (p-value), from: later_lags*, show: p_value}
        - {label: Long-run effect of democracy, value: long_run}
        - {label: Effect after 25 years, value: "step[24]"}
        - {label: Persistence of GDP, value: persistence}
        - {label: AR(2) test (p-value), value: ar2, show: p_value}
        - {label: Unit-root test of GDP, cells: [root1, root2, root4, root8]}
      notes: >-
        The outcome is 100 times log GDP per head. All columns have country and year effects. The
        unit-root test is Levin, Lin and Chu's, of GDP alone on the 91 countries with every year, since
        it needs a balanced panel. It is not a test on each column's own regression and sample.
  plots:
    path:
      title: GDP after a lasting change to democracy
      results: within4_path
      x_label: Years since the change
      y_label: Change in GDP per head, in log points
