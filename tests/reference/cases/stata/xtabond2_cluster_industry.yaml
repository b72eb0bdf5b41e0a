source: xtabond2 n L.n w k, gmm(L.n, lag(1 .)) iv(w k, equation(diff)) noleveleq noconstant cluster(ind); Stata
  18, github:brycewang-stanford/StatsPAI tests/reference_parity/_fixtures/dynpanel_stata.json, spec F1_x2_diff_cluster_ind
rtol: 2.0e-05
atol: 1.0e-07
study:
  version: 1
  data: {path: ../../data/external/stata/abdata.dta, entity: id, time: year}
  models:
    m:
      method: difference_gmm
      formula: n ~ lag(n, 1) + w + k
      steps: 1
      vcov: {type: cluster, by: ind}
expect:
  m:
    n_obs: 751
    estimate: {'lag(n, 1)': 0.49514069376997, k: 0.337541612793585, w: -0.607033881130869}
    std_error: {'lag(n, 1)': 0.197221547039654, k: 0.0870876265530204, w: 0.125941592801334}
    statistics: {n_instruments: 30}
