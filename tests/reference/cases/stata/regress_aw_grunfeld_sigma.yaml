source: 'Root MSE of: regress invest mvalue kstock [aw=1/mvalue], robust; statsmodels 0.15.0 statsmodels/regression/tests/results/results_grunfeld_ols_robust_cluster.py,
  results_hc1_wls_small'
rtol: 2.0e-06
atol: 1.0e-07
study:
  version: 1
  data: {path: ../../data/external/stata/grunfeld.dta, entity: company, time: year}
  transforms:
  - {op: derive, name: w, expr: 1/mvalue}
  models:
    m: {method: pooled, formula: invest ~ mvalue + kstock, vcov: robust, weights: w}
expect:
  m:
    statistics: {sigma_error: 35.1783035325949}
