source: probit union age grade not_smsa south##c.year, vce(cluster id); Stata manual [R] probit, https://www.stata.com/manuals/rprobit.pdf
rtol: 2.0e-06
atol: 1.0e-07
study:
  version: 1
  conventions: stata
  data: {path: ../../data/external/stata/union.dta, entity: idcode, time: year}
  models:
    m: {method: discrete_pooled, family: probit, formula: union ~ age + grade + not_smsa + south*year}
expect:
  m:
    estimate: {age: 0.0118481, grade: 0.0267365, not_smsa: -0.1293525, south: -0.8281077, year: -0.0080931, 'south:year': 0.0057369,
      Intercept: -0.6542487}
    std_error: {age: 0.0056625, grade: 0.0078124, not_smsa: 0.0403885, south: 0.3201584, year: 0.0060829, 'south:year': 0.0040133,
      Intercept: 0.3485976}
