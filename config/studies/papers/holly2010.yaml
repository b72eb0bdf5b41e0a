# Holly, Pesaran and Yamagata (2010), Journal of Econometrics 158: house prices and incomes.
# Data: save data/HousePricesUS.rda from the sources of the R package pder.
version: 1
title: House prices in the USA

data: {path: data/HousePricesUS.rda, entity: state, time: year}

transforms:
  - {op: derive, name: p, expr: log(price)}
  - {op: derive, name: y, expr: log(income)}

models:
  mg: {method: mean_group, formula: p ~ y}
  ccemg: {method: cce, formula: p ~ y}
  ccep: {method: cce, formula: p ~ y, estimator: pooled}
  ecm_mg: {method: mean_group, formula: &ecm diff(p) ~ lag(p - y) + lag(diff(p)) + diff(y)}
  ecm_ccemg: {method: cce, formula: *ecm, average_lags: 0}
  ecm_ccep: {method: cce, formula: *ecm, average_lags: 0, estimator: pooled}
  mg_half: &half {method: combine, model: ecm_mg, expressions: {half_life: "log(0.5) / log(1 + lag(p - y, 1))"}}
  ccemg_half: {<<: *half, model: ecm_ccemg}
  ccep_half: {<<: *half, model: ecm_ccep}

tests:
  cd_mg: {method: cross_dependence, model: mg}
  cd_ccemg: {method: cross_dependence, model: ccemg}
  cd_ccep: {method: cross_dependence, model: ccep}
  cd_ecm_mg: {method: cross_dependence, model: ecm_mg}
  cd_ecm_ccemg: {method: cross_dependence, model: ecm_ccemg}
  cd_ecm_ccep: {method: cross_dependence, model: ecm_ccep}
  ratio_root1: {method: cips, variable: p - y, lags: 1, replications: 200}
  ratio_root2: {method: cips, variable: p - y, lags: 2, replications: 200}
  ratio_root3: {method: cips, variable: p - y, lags: 3, replications: 200}
  ratio_root4: {method: cips, variable: p - y, lags: 4, replications: 200}
  residual_root: {method: cips, variable: residual(ccemg), lags: 2, deterministic: none, replications: 200}
  price_root1: {method: cips, variable: p, lags: 1, replications: 200}
  price_root2: {method: cips, variable: p, lags: 2, replications: 200}
  price_root3: {method: cips, variable: p, lags: 3, replications: 200}
  price_root4: {method: cips, variable: p, lags: 4, replications: 200}
  trend_root1: {method: cips, variable: p, lags: 1, deterministic: trend, replications: 200}
  trend_root2: {method: cips, variable: p, lags: 2, deterministic: trend, replications: 200}
  trend_root3: {method: cips, variable: p, lags: 3, deterministic: trend, replications: 200}
  trend_root4: {method: cips, variable: p, lags: 4, deterministic: trend, replications: 200}

report:
  labels: {mg: MG, ccemg: CCEMG, ccep: CCEP, ecm_mg: MG, ecm_ccemg: CCEMG, ecm_ccep: CCEP}
  numbering: none
  digits: 3
  hide: [effects, conventions]
  statistics: []
  tables:
    elasticity:
      title: The income elasticity of real house prices
      models: [mg, ccemg, ccep]
      keep: [Intercept, y]
      labels: {p: Log real house price, y: Log real income}
      stars: false
      automatic_notes: short
      foot:
        - {label: Mean cross-state correlation, from: cd_*, value: mean_correlation}
        - {label: CD statistic, from: cd_*, show: statistic, digits: 2}
    adjustment:
      title: Error correction in real house prices
      models: [ecm_mg, ecm_ccemg, ecm_ccep]
      drop: Intercept
      stars: false
      automatic_notes: short
      foot:
        - {label: Half-life in years, value: half_life}
        - {label: Mean cross-state correlation, from: cd_*, value: mean_correlation}
        - {label: CD statistic, from: cd_*, show: statistic, digits: 2}
      notes: p is the log real house price and y log real income.
    roots:
      title: CIPS tests for a unit root
      columns: [1 lag, 2 lags, 3 lags, 4 lags]
      digits: 2
      panels:
        With an intercept:
          rows:
            - {label: p, cells: [price_root1, price_root2, price_root3, price_root4], show: statistic}
            - {label: p − y, cells: [ratio_root1, ratio_root2, ratio_root3, ratio_root4], show: statistic}
        With an intercept and a trend:
          rows:
            - {label: p, cells: [trend_root1, trend_root2, trend_root3, trend_root4], show: statistic}
        With neither:
          rows:
            - {label: Residuals of CCEMG, cells: {2: residual_root}, show: statistic}
