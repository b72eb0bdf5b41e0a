source: xtunitroot ht y_stat; Stata 19.5, github:beaver21c/pyopenstat tests/test_panel_unitroot.py
rtol: 1.0e-05
atol: 1.0e-08
study:
  version: 1
  conventions: stata
  data: {path: ../../data/external/stata/regions_unitroot.csv, entity: id, time: year}
  tests:
    t: {method: harris_tzavalis, variable: y_stat}
expect:
  t:
    statistic: -20.17337127518
    statistics: {rho: 0.597599834425}
