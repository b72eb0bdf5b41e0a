source: xtabond n l(0/1).w l(0/2).k, lags(2) vce(robust); Stata 18, github:brycewang-stanford/StatsPAI tests/reference_parity/_fixtures/dynpanel_stata.json,
  spec B4_ab1991_cons
rtol: 2.0e-05
atol: 1.0e-07
study:
  version: 1
  conventions: stata
  data: {path: ../../data/external/stata/abdata.dta, entity: id, time: year}
  models:
    m:
      method: difference_gmm
      formula: n ~ lag(n, 1:2) + lag(w, 0:1) + lag(k, 0:2)
      steps: 1
      extra_moments: [mean_level]
expect:
  m:
    estimate: {Intercept: 0.503707758377385}
