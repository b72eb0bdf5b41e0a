source: clogit unmet adl alone female, group(pid) vce(robust); Stata 19.5, github:beaver21c/pyopenstat tests/test_panel_nonlinear.py
rtol: 5.0e-05
atol: 1.0e-06
study:
  version: 1
  conventions: stata
  data: {path: ../../data/external/stata/care.csv, entity: pid, time: wave}
  models:
    m: {formula: unmet ~ adl + alone + female, method: conditional_ml}
expect:
  m:
    estimate: {adl: 0.749206449797, alone: 0.2729382015838}
    std_error: {adl: 0.0755033344335, alone: 0.2670575017565}
