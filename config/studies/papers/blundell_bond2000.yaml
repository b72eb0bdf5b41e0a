# Blundell and Bond (2000), Econometric Reviews 19: the basic production function estimates.
# Data: save data/RDPerfComp.rda from the sources of the R package pder.
version: 1
title: Production functions with persistent data

data: {path: data/RDPerfComp.rda, entity: id, time: year}

models:
  ols: &ols {method: pooled, formula: &formula "y ~ lag(n, 0:1) + lag(k, 0:1) + lag(y, 1)", time_dummies: true, vcov: cluster}
  within: {<<: *ols, method: within}
  dif2: &from2
    method: difference_gmm
    formula: *formula
    time_dummies: true
    steps: 1
    gmm: {y: [2, null], n: [2, null], k: [2, null]}
  dif3: &from3 {<<: *from2, gmm: {y: [3, null], n: [3, null], k: [3, null]}}
  sys2: {<<: *from2, method: system_gmm, first_step: identity}
  sys3: {<<: *from3, method: system_gmm, first_step: identity}
  ols_ratios: &ratios
    method: combine
    model: ols
    expressions:
      labour: n
      labour_again: "-lag(n, 1) / lag(y, 1)"
      capital: k
      capital_again: "-lag(k, 1) / lag(y, 1)"
      rho: "lag(y, 1)"
  ols_linear: &linear
    method: restricted
    model: ols_ratios
    restrictions: [labour = labour_again, capital = capital_again]
  within_ratios: {<<: *ratios, model: within}
  within_linear: {<<: *linear, model: within_ratios}
  dif2_ratios: {<<: *ratios, model: dif2}
  dif2_linear: {<<: *linear, model: dif2_ratios}
  dif3_ratios: {<<: *ratios, model: dif3}
  dif3_linear: {<<: *linear, model: dif3_ratios}
  sys2_ratios: {<<: *ratios, model: sys2}
  sys2_linear: {<<: *linear, model: sys2_ratios}
  sys3_ratios: {<<: *ratios, model: sys3}
  sys3_linear: {<<: *linear, model: sys3_ratios}

tests:
  ols_returns: &returns {method: wald, model: ols_linear, restrictions: [labour + capital = 1]}
  within_returns: {<<: *returns, model: within_linear}
  dif2_returns: {<<: *returns, model: dif2_linear}
  dif3_returns: {<<: *returns, model: dif3_linear}
  sys2_returns: {<<: *returns, model: sys2_linear}
  sys3_returns: {<<: *returns, model: sys3_linear}

report:
  labels: {y: Log sales, n: Log labour, k: Log capital, id: Firm, n_entities: Firms}
  tables:
    main:
      title: Production function estimates
      models: [ols, within, dif2, dif3, sys2, sys3]
      columns: [levels, groups, t−2, t−3, t−2, t−3]
      spans: {OLS: [ols], Within: [within], DIF: [dif2, dif3], SYS: [sys2, sys3]}
      keep: ["lag(n, 0:1)", "lag(k, 0:1)", "lag(y, 1)"]
      numbering: none
      digits: 3
      stars: false
      hide: [effects]
      statistics: []
      automatic_notes: short
      foot:
        - {label: m1, value: ar1, show: statistic, digits: 2}
        - {label: m2, value: ar2, show: statistic, digits: 2}
        - {label: Sargan (p-value), value: hansen, show: p_value}
        - {label: Difference Sargan (p-value), value: hansen_levels, show: p_value}
        - {label: With the common factor imposed}
        - {label: Labour, value: labour, from: "*_linear"}
        - {label: Capital, value: capital, from: "*_linear"}
        - {label: ρ, value: rho, from: "*_linear"}
        - {label: Common factor (p-value), value: distance, from: "*_linear", show: p_value}
        - {label: Constant returns (p-value), from: "*_returns", show: p_value}
      notes: All columns have year dummies.
