source: 'the nearest options for: xtunitroot llc y_stat; Stata 19.5, github:beaver21c/pyopenstat tests/test_panel_unitroot.py'
rtol: 1.0e-05
atol: 1.0e-08
study:
  version: 1
  conventions: stata
  data: {path: ../../data/external/stata/regions_unitroot.csv, entity: id, time: year}
  tests:
    t: {method: levin_lin_chu, variable: y_stat, long_run: residual, bandwidth: 10}
expect:
  t: {statistic: -5.733544319696}
