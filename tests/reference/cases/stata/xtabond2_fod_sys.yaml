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
    n_obs: 891
    estimate: {'lag(n, 1)': 0.727932921656124, Intercept: 0.927865140320423, k: 0.22402233013042, w: -0.18426018649812}
    std_error: {'lag(n, 1)': 0.0731442423329341, Intercept: 0.272782709987568, k: 0.0556544917555327, w: 0.0673002886099096}
    statistics: {n_instruments: 38}
