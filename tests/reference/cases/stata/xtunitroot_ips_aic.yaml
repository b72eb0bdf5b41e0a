source: xtunitroot ips y_stat, lags(aic 4); Stata 19.5, github:beaver21c/pyopenstat tests/test_panel_unitroot.py
rtol: 1.0e-05
atol: 1.0e-08
study:
  version: 1
  conventions: stata
  data: {path: ../../data/external/stata/regions_unitroot.csv, entity: id, time: year}
  tests:
    t: {method: im_pesaran_shin, variable: y_stat, lags: aic, max_lags: 4}
expect:
  t:
    statistic: -11.158421066505
    statistics: {mean_lags: 0.72}
