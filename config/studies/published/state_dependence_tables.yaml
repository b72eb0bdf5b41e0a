# Tables 1-2 of Bartolucci, Nigro and Pigini (2013): 160 cells. gamma = 0 is the null.
version: 1
title: Size and power of the tests of state dependence
simulations:
  two_periods:
    design: dynamic_logit
    grid:
      n: [500, 1000]
      periods: 2
      beta: [0, 1]
      gamma: [-1.0, -0.5, 0.0, 0.5, 1.0]
      rho: 0.5
    replications: 1000
    seed: 1
    tests:
      qe2_with_x:
        method: state_dependence
        variant: qe2
        formula: y ~ x
      qe2_without_x:
        method: state_dependence
        variant: qe2
        formula: y ~ 1
      qe1_with_x:
        method: state_dependence
        variant: qe1
        formula: y ~ x
      qe1_without_x:
        method: state_dependence
        variant: qe1
        formula: y ~ 1
      halliday:
        method: halliday
        formula: y ~ 1
  five_periods:
    design: dynamic_logit
    grid:
      n: [500, 1000]
      periods: 5
      beta: [0, 1]
      gamma: [-1.0, -0.5, 0.0, 0.5, 1.0]
      rho: 0.5
    replications: 1000
    seed: 1
    tests:
      qe2_with_x:
        method: state_dependence
        variant: qe2
        formula: y ~ x
      qe2_without_x:
        method: state_dependence
        variant: qe2
        formula: y ~ 1
      halliday:
        method: halliday
        formula: y ~ 1
