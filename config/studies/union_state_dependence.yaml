# The steps of Bartolucci, Nigro and Pigini (2013), section 5, on union membership.
# docs/state-dependence.md reads the results.
version: 1
title: Union membership, does last year matter?
data:
  dataset: wagepan
  entity: nr
  time: year

tests:
  # 1. Is there persistence beyond each man's effect, his covariates and the year?
  state_dependence:
    method: state_dependence
    formula: union ~ married + lwage
    time_dummies: true
    # Each test is also run on 999 panels without state dependence, for its size and power here.
    calibrate: 999
  # 2. The same question without covariates, for each three years in a row.
  halliday:
    method: halliday
    formula: union ~ 1
    calibrate: 999

models:
  # 3. Both tests reject, so measure the dependence in a dynamic logit.
  dynamic:
    method: dynamic_logit_pcml
    formula: union ~ married + lwage
    time_dummies: true
  # The model that would have served had they not rejected.
  static:
    method: conditional_ml
    formula: union ~ married + lwage
    time_dummies: true

simulations:
  # 4. The paper's comparison of the two tests, on these men in place of its invented ones.
  own_panel:
    design: fitted
    grid: {model: static, gamma: [0, 0.25, 0.5, 1]}
    replications: 100
    tests:
      state_dependence:
        method: state_dependence
        formula: union ~ married + lwage
        time_dummies: true
      halliday:
        method: halliday
        formula: union ~ 1
