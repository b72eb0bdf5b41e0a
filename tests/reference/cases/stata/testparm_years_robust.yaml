source: xtreg invest value capital i.year, fe vce(robust); testparm i.year [Stata drops 9 constraints]; Stata 19.5,
  github:beaver21c/pyopenstat tests/test_panel_postestimation.py
rtol: 1.0e-05
atol: 1.0e-08
study:
  version: 1
  conventions: stata
  data: {path: ../../data/external/stata/grunfeld11.csv, entity: fid, time: year}
  models:
    m: {method: within, formula: invest ~ value + capital + C(year), vcov: cluster}
  tests:
    t:
      method: wald
      model: m
      terms: [C(year)]
expect:
  t:
    statistic: 7.80977344401
    df: [10, 10]
