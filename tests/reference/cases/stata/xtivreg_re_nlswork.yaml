source: xtivreg ln_w age c.age#c.age not_smsa 2.race (tenure = union birth south), re; Stata manual [XT] xtivreg,
  https://www.stata.com/manuals/xtxtivreg.pdf
rtol: 2.0e-06
atol: 1.0e-07
study:
  version: 1
  conventions: stata
  data: {path: ../../data/external/stata/nlswork.dta, entity: idcode, time: year}
  models:
    m:
      method: panel_iv
      formula: ln_wage ~ tenure + age + I(age^2) + not_smsa + I(race == 2)
      endogenous: [tenure]
      instruments: [union, birth_yr, south]
      estimator: g2sls
expect:
  m:
    n_obs: 19007
    estimate: {tenure: 0.1391798, age: 0.0279649, I(age^2): -0.0008357, not_smsa: -0.2235103, I(race == 2): -0.2078613,
      Intercept: 1.337684}
    std_error: {tenure: 0.0078756, age: 0.0054182, I(age^2): 8.71e-05, not_smsa: 0.0111371, I(race == 2): 0.0125803,
      Intercept: 0.0844988}
    statistics: {sigma_entity: 0.36582493, sigma_error: 0.63031479}
