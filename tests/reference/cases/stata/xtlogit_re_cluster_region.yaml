source: xtlogit unmet adl alone female, re vce(cluster region); Stata 19.5, github:beaver21c/pyopenstat tests/test_panel_nonlinear.py
rtol: 5.0e-05
atol: 1.0e-06
study:
  version: 1
  conventions: stata
  data: {path: ../../data/external/stata/care.csv, entity: pid, time: wave}
  models:
    m:
      formula: unmet ~ adl + alone + female
      vcov: {type: cluster, by: region}
      method: discrete_random_effects
expect:
  m:
    estimate: {adl: 0.888570533581, alone: 0.6056683779741, female: -0.6318881678668, Intercept: -1.0336997285421}
    std_error: {adl: 0.0624329877273, alone: 0.1319375069806, female: 0.1485127542939, Intercept: 0.1873937558204}
