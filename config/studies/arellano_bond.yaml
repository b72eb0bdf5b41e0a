# Employment in 140 UK firms: columns (a1), (a2) and (b) of Arellano and Bond (1991), Table 4.
# docs/dynamic-gmm.md reads the results.
version: 1
title: Employment equations of Arellano and Bond (1991)

data:
  dataset: empluk
  entity: firm
  time: year

transforms:
  - op: derive
    name: n
    expr: log(emp)
  - op: derive
    name: w
    expr: log(wage)
  - op: derive
    name: k
    expr: log(capital)
  - op: derive
    name: ys
    expr: log(output)

models:
  # Employment from two years back is the instrument; the other terms are taken as exogenous.
  a1:
    method: difference_gmm
    formula: n ~ lag(n, 1:2) + lag(w, 0:1) + lag(k, 0:2) + lag(ys, 0:2)
    time_dummies: true
    steps: 1
  # The second step, with the uncorrected errors that the paper prints.
  a2:
    method: difference_gmm
    formula: n ~ lag(n, 1:2) + lag(w, 0:1) + lag(k, 0:2) + lag(ys, 0:2)
    time_dummies: true
    vcov: classical
  # Without the insignificant lags of capital and output.
  b:
    method: difference_gmm
    formula: n ~ lag(n, 1:2) + lag(w, 0:1) + k + lag(ys, 0:1)
    time_dummies: true
    vcov: classical
  # Column (b) as one would report it today, with Windmeijer's correction.
  b_corrected:
    method: difference_gmm
    formula: n ~ lag(n, 1:2) + lag(w, 0:1) + k + lag(ys, 0:1)
    time_dummies: true

report:
  labels:
    n: Log employment
    w: Log wage
    k: Log capital
    ys: Log industry output
  tables:
    table4:
      title: Employment equations, GMM estimates
      models: [a1, a2, b, b_corrected]
