source: probit y x1 x2; Stata 18, github:brycewang-stanford/StatsPAI tests/stata_parity/results/48_probit_Stata.json
rtol: 1.0e-05
atol: 1.0e-07
study:
  version: 1
  conventions: stata
  data: {path: ../../data/external/stata/sp_probit.csv, entity: row, time: one}
  models:
    m: {method: discrete_pooled, family: probit, formula: y ~ x1 + x2, vcov: classical}
expect:
  m:
    estimate: {Intercept: 0.2987948027344778, x1: 0.5663648898260243, x2: -0.3459868485326191}
    std_error: {Intercept: 0.0595632101341383, x1: 0.0475241957884182, x2: 0.0842728863121477}
