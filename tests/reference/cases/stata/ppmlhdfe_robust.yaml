source: ppmlhdfe y x1 x2, absorb(origin) vce(robust); Stata 18, github:brycewang-stanford/StatsPAI tests/stata_parity/results/37_ppmlhdfe_Stata.json
rtol: 2.0e-05
atol: 1.0e-07
study:
  version: 1
  conventions: stata
  data: {path: ../../data/external/stata/sp_ppml.csv, entity: origin, time: row}
  models:
    m: {method: poisson, formula: y ~ x1 + x2, effects: entity, vcov: robust}
expect:
  m:
    estimate: {x1: 0.239846852262955, x2: -0.4029333249385728}
    std_error: {x1: 0.030173987307125, x2: 0.0616162638553731}
