source: xtunitroot fisher y_stat, dfuller lags(1) [id 5 lacks 2000] (unbalanced copy); Stata 19.5, github:beaver21c/pyopenstat
  tests/test_panel_unitroot.py
rtol: 1.0e-05
atol: 1.0e-08
study:
  version: 1
  conventions: stata
  data: {path: ../../data/external/stata/regions_unitroot.csv, entity: id, time: year}
  transforms:
  - {op: filter, where: not (id % 3 == 0 and year < 1987 + (id % 4) * 2)}
  - {op: filter, where: not (id == 5 and year == 2000)}
  tests:
    t: {method: fisher_unit_root, variable: y_stat}
expect:
  t:
    statistic: 174.245949018685
    df: 50
    parts:
      inverse_normal: {statistic: -8.26025115974}
      logit: {statistic: -9.176215052314}
      modified: {statistic: 12.424594901869}
