# Tables 1-6 of Bartolucci, Belotti and Peracchi (2013): 288 cells. rho = 1 is the null.
version: 1
title: Size and power of the test of time-invariant effects
simulations:
  logit:
    design: time_varying_effects
    grid:
      - {family: logit, phi: 0.0, beta: [1, 2], n: [1000, 4000], periods: [3, 5, 10], rho: [1.0, 0.8, 0.6, 0.4, 0.2]}
      - {family: logit, phi: 0.5, beta: 1, n: 1000, periods: [3, 5, 10], rho: [1.0, 0.8, 0.6, 0.4, 0.2]}
      # Our copy of Table 3 lacks the power of this block.
      - {family: logit, phi: 0.5, beta: 1, n: 4000, periods: [3, 5, 10], rho: 1.0}
    replications: 1000
    seed: 1
    tests:
      invariance:
        method: time_invariance
        family: logit
        formula: y ~ x
  ordered_logit:
    design: time_varying_effects
    grid:
      - {family: ordered_logit, phi: 0.0, beta: [1, 2], n: [1000, 4000], periods: [3, 5, 10], rho: [1.0, 0.8, 0.6, 0.4, 0.2]}
      - {family: ordered_logit, phi: 0.5, beta: 1, n: [1000, 4000], periods: [3, 5, 10], rho: [1.0, 0.8, 0.6, 0.4, 0.2]}
    replications: 1000
    seed: 1
    tests:
      invariance:
        method: time_invariance
        family: ordered_logit
        formula: y ~ x
  poisson:
    design: time_varying_effects
    grid:
      - {family: poisson, phi: [0.1, 0.5], beta: 1, n: [1000, 4000], periods: [3, 5, 10], rho: [1.0, 0.8, 0.6, 0.4, 0.2]}
    replications: 1000
    seed: 1
    tests:
      invariance:
        method: time_invariance
        family: poisson
        formula: y ~ x
  gaussian:
    design: time_varying_effects
    grid:
      - {family: gaussian, phi: [0.1, 0.5], beta: 1, n: [1000, 4000], periods: [3, 5, 10], rho: [1.0, 0.8, 0.6, 0.4, 0.2]}
    replications: 1000
    seed: 1
    tests:
      invariance:
        method: time_invariance
        family: gaussian
        formula: y ~ x
