source: xtabond2 n L.n w k, gmm(L.n, lag(1 .)) iv(w k) orthogonal robust; Stata 18, github:brycewang-stanford/StatsPAI
  tests/reference_parity/_fixtures/dynpanel_stata.json, spec D9_x2_fod_sys_1step
rtol: 2.0e-05
atol: 1.0e-07
study:
  version: 1
  conventions: stata
  data: {path: ../../data/external/stata/abdata.dta, entity: id, time: year}
  models:
    m: {method: system_gmm, formula: 'n ~ lag(n, 1) + w + k', steps: 1, transformation: orthogonal}
expect:
  m:
    parts:
      ar1: {statistic: -2.24938417444174}
      ar2: {statistic: -0.650024499405772}
      hansen: {statistic: 62.4969829246544, df: 34}
