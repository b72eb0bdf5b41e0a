source: 'xtreg ln_w grade age c.age#c.age ttl_exp c.ttl_exp#c.ttl_exp tenure c.tenure#c.tenure 2.race not_smsa south,
  mle: standard errors; Stata manual [XT] xtreg, https://www.stata.com/manuals/xtxtreg.pdf'
rtol: 2.0e-06
atol: 1.0e-07
study:
  version: 1
  conventions: stata
  data: {path: ../../data/external/stata/nlswork.dta, entity: idcode, time: year}
  models:
    m: {method: random_effects, formula: ln_wage ~ grade + age + I(age^2) + ttl_exp + I(ttl_exp^2) + tenure + I(tenure^2)
        + I(race == 2) + not_smsa + south, variance: ml}
expect:
  m:
    std_error: {grade: 0.0017372, age: 0.0031226, I(age^2): 5.01e-05, ttl_exp: 0.0024143, I(ttl_exp^2): 0.0001163,
      tenure: 0.0017604, I(tenure^2): 0.0001195, I(race == 2): 0.0097338, not_smsa: 0.0071322, south: 0.0072143,
      Intercept: 0.0491902}
