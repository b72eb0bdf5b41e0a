source: 'z, not t: xtivreg ln_w age c.age#c.age not_smsa (tenure = union south), fe; Stata manual [XT] xtivreg,
  https://www.stata.com/manuals/xtxtivreg.pdf'
rtol: 2.0e-06
atol: 1.0e-07
study:
  version: 1
  conventions: stata
  data: {path: ../../data/external/stata/nlswork.dta, entity: idcode, time: year}
  models:
    m:
      method: panel_iv
      formula: ln_wage ~ tenure + age + I(age^2) + not_smsa
      endogenous: [tenure]
      instruments: [union, south]
expect:
  m: {t_df: null}
