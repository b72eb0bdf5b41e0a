source: xtprobit unmet adl alone female, re vce(robust); Stata 19.5, github:beaver21c/pyopenstat tests/test_panel_nonlinear.py
rtol: 5.0e-05
atol: 1.0e-06
study:
  version: 1
  conventions: stata
  data: {path: ../../data/external/stata/care.csv, entity: pid, time: wave}
  models:
    m: {formula: unmet ~ adl + alone + female, family: probit, vcov: cluster, method: discrete_random_effects}
expect:
  m:
    estimate: {adl: 0.5195661296462, alone: 0.3559677075975, female: -0.36917610682, Intercept: -0.6070249363549}
    std_error: {adl: 0.0365943572929, alone: 0.0943827842411, female: 0.0969408661597, Intercept: 0.0808092839977}
