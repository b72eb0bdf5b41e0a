source: hausman fe re after xtpoisson visits adl alone female, exposure(months); Stata 19.5, github:beaver21c/pyopenstat
  tests/test_panel_nonlinear.py
rtol: 0.0002
atol: 1.0e-07
study:
  version: 1
  data: {path: ../../data/external/stata/care.csv, entity: pid, time: wave}
  models:
    fe: {method: poisson, effects: entity, exposure: months, formula: visits ~ adl + alone + female, vcov: classical}
    re: {method: random_effects_poisson, exposure: months, formula: visits ~ adl + alone + female}
  tests:
    t:
      method: hausman
      models: [fe, re]
expect:
  t: {statistic: 16.5074531109}
