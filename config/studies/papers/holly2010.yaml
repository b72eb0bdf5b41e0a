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
  price1: &price {method: cips, variable: p, lags: 1, replications: 200}
  price2: {<<: *price, lags: 2}
  price3: {<<: *price, lags: 3}
  price4: {<<: *price, lags: 4}
  income1: &income {method: cips, variable: y, lags: 1, replications: 200}
  income2: {<<: *income, lags: 2}
  income3: {<<: *income, lags: 3}
  income4: {<<: *income, lags: 4}
  inflation1: &inflation {method: cips, variable: diff(p), lags: 1, replications: 200}
  inflation2: {<<: *inflation, lags: 2}
  inflation3: {<<: *inflation, lags: 3}
  inflation4: {<<: *inflation, lags: 4}
  growth1: &growth {method: cips, variable: diff(y), lags: 1, replications: 200}
  growth2: {<<: *growth, lags: 2}
  growth3: {<<: *growth, lags: 3}
  growth4: {<<: *growth, lags: 4}
  ratio1: &ratio {method: cips, variable: p - y, lags: 1, replications: 200}
  ratio2: {<<: *ratio, lags: 2}
  ratio3: {<<: *ratio, lags: 3}
  ratio4: {<<: *ratio, lags: 4}
  price_trend1: &price_trend {method: cips, variable: p, lags: 1, deterministic: trend, replications: 200}
  price_trend2: {<<: *price_trend, lags: 2}
  price_trend3: {<<: *price_trend, lags: 3}
  price_trend4: {<<: *price_trend, lags: 4}
  income_trend1: &income_trend {method: cips, variable: y, lags: 1, deterministic: trend, replications: 200}
  income_trend2: {<<: *income_trend, lags: 2}
  income_trend3: {<<: *income_trend, lags: 3}
  income_trend4: {<<: *income_trend, lags: 4}
  ratio_trend1: &ratio_trend {method: cips, variable: p - y, lags: 1, deterministic: trend, replications: 200}
  ratio_trend2: {<<: *ratio_trend, lags: 2}
  ratio_trend3: {<<: *ratio_trend, lags: 3}
  ratio_trend4: {<<: *ratio_trend, lags: 4}
  residual1: &residual {method: cips, variable: residual(ccemg), lags: 1, deterministic: none, replications: 200}
  residual2: {<<: *residual, lags: 2}
  residual3: {<<: *residual, lags: 3}
  residual4: {<<: *residual, lags: 4}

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
      notes: The stars come from simulations at this panel's size and each number of lags.
      panels:
        With an intercept:
          rows:
            - {label: p, cells: [price1, price2, price3, price4], show: statistic}
            - {label: y, cells: [income1, income2, income3, income4], show: statistic}
            - {label: Δp, cells: [inflation1, inflation2, inflation3, inflation4], show: statistic}
            - {label: Δy, cells: [growth1, growth2, growth3, growth4], show: statistic}
            - {label: p − y, cells: [ratio1, ratio2, ratio3, ratio4], show: statistic}
        With an intercept and a trend:
          rows:
            - {label: p, cells: [price_trend1, price_trend2, price_trend3, price_trend4], show: statistic}
            - {label: y, cells: [income_trend1, income_trend2, income_trend3, income_trend4], show: statistic}
            - {label: p − y, cells: [ratio_trend1, ratio_trend2, ratio_trend3, ratio_trend4], show: statistic}
        With neither:
          rows:
            - {label: Residuals of CCEMG, cells: [residual1, residual2, residual3, residual4], show: statistic}
