# A few cells of the published tables. `make reproduce` runs them all.
version: 1
title: Size and power in small simulations
simulations:
  drifting_effects:
    design: time_varying_effects
    grid: {family: logit, n: 1000, periods: 10, phi: 0.5, beta: 1, rho: [1.0, 0.8, 0.4]}
    replications: 200
    tests:
      invariance:
        method: time_invariance
        family: logit
        formula: y ~ x
  past_outcomes:
    design: dynamic_logit
    grid: {n: 500, periods: 5, beta: 1, rho: 0.5, gamma: [-1.0, -0.5, 0.0, 0.5, 1.0]}
    replications: 200
    tests:
      qe2_with_x:
        method: state_dependence
        formula: y ~ x
      halliday:
        method: halliday
        formula: y ~ 1
