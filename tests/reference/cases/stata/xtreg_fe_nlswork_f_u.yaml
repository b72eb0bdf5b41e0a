source: 'xtreg ln_w grade age c.age#c.age ttl_exp c.ttl_exp#c.ttl_exp tenure c.tenure#c.tenure 2.race not_smsa south,
  fe: F test that all u_i=0; Stata manual [XT] xtreg, https://www.stata.com/manuals/xtxtreg.pdf'
rtol: 2.0e-06
atol: 0.005
study:
  version: 1
  data: {path: ../../data/external/stata/nlswork.dta, entity: idcode, time: year}
  models:
    m: {method: within, formula: ln_wage ~ grade + age + I(age^2) + ttl_exp + I(ttl_exp^2) + tenure + I(tenure^2)
        + I(race == 2) + not_smsa + south}
  tests:
    t: {method: effects_f, model: m}
expect:
  t:
    statistic: 6.65
    df: [4696, 23386]
