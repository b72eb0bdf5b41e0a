source: xtpoisson visits adl alone female, fe exposure(months) vce(robust); Stata 19.5, github:beaver21c/pyopenstat
  tests/test_panel_nonlinear.py
rtol: 5.0e-05
atol: 1.0e-06
study:
  version: 1
  conventions: stata
  data: {path: ../../data/external/stata/care.csv, entity: pid, time: wave}
  models:
    m: {formula: visits ~ adl + alone + female, method: poisson, effects: entity, exposure: months}
expect:
  m:
    estimate: {adl: 0.2526334496451, alone: 0.3398050513113}
    std_error: {adl: 0.0255444480006, alone: 0.1206263398762}
