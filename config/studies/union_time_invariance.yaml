# The steps of Bartolucci, Belotti and Peracchi (2013), section 4, on union membership.
# docs/time-invariance.md reads the results.
version: 1
title: Union membership, are the effects constant over time?
data:
  dataset: wagepan
  entity: nr
  time: year

models:
  # 1. Membership is persistent. Under a constant effect, all lags would predict it equally well.
  persistence:
    method: discrete_pooled
    formula: union ~ married + lwage + lag(union, 1:4)
    time_dummies: true
    vcov: cluster
  # 2. Two estimators that agree if each man's effect is constant.
  full:
    method: conditional_ml
    formula: union ~ married + lwage
    time_dummies: true
  pairwise:
    method: conditional_ml
    formula: union ~ married + lwage
    time_dummies: true
    likelihood: pairwise
  # 4. Let the effect follow an AR(1). It is now random, so constant traits can enter.
  drifting_effects:
    method: latent_ar1
    formula: union ~ married + lwage + educ + black + hisp
    time_dummies: true

tests:
  # 3. Do the two estimators differ? Without period dummies, then with them.
  constant_effects:
    method: time_invariance
    formula: union ~ married + lwage
  constant_effects_with_years:
    method: time_invariance
    formula: union ~ married + lwage
    time_dummies: true
    # On 499 panels with constant effects, then on others whose effects drift, for its power.
    calibrate: 499
