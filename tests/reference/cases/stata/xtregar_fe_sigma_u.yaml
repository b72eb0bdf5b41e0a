source: xtregar invest value capital, fe; Stata 19.5, github:beaver21c/pyopenstat tests/test_panel_fgls.py
rtol: 1.0e-05
atol: 1.0e-08
study:
  version: 1
  conventions: stata
  data: {path: ../../data/external/stata/grunfeld11.csv, entity: fid, time: year}
  models:
    m: {formula: invest ~ value + capital, method: ar1_errors, estimator: within}
expect:
  m:
    statistics: {sigma_entity: 87.3693767893}
