source: xtunitroot ips y_stat [t-bar and Z-t-tilde-bar]; Stata 19.5, github:beaver21c/pyopenstat tests/test_panel_unitroot.py
rtol: 1.0e-05
atol: 1.0e-08
study:
  version: 1
  conventions: stata
  data: {path: ../../data/external/stata/regions_unitroot.csv, entity: id, time: year}
  tests:
    t: {method: im_pesaran_shin, variable: y_stat, lags: 0}
expect:
  t:
    parts: {t_tilde: {statistic: -9.021173442144}}
    statistics: {t_bar: -3.329148746211}
