source: xtabond n, lags(1) noconstant; Stata 18, github:brycewang-stanford/StatsPAI tests/reference_parity/_fixtures/dynpanel_stata.json,
  spec A2_ar1_1step_classic
rtol: 2.0e-05
atol: 1.0e-07
study:
  version: 1
  conventions: stata
  data: {path: ../../data/external/stata/abdata.dta, entity: id, time: year}
  models:
    m: {method: difference_gmm, formula: 'n ~ lag(n, 1)', steps: 1, vcov: classical}
expect:
  m:
    n_obs: 751
    estimate: {'lag(n, 1)': 1.02334909496074}
    std_error: {'lag(n, 1)': 0.0607887361496908}
    statistics: {n_instruments: 28}
