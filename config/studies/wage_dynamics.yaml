# Do wages have individual effects? Holtz-Eakin's argument, on 532 PSID men from 1979 to 1988.
# docs/dynamic-effects.md reads the results.
version: 1
title: Wage dynamics and individual effects

data:
  dataset: psid_hours_wages
  entity: id
  time: year
  labels:
    lnwg: Log hourly wage

tests:
  # 1. Settle the lags first, in a way that is valid with or without effects.
  reduced_form_lags:
    method: lag_length
    formula: lnwg ~ 1
    max_lags: 4
  # With effects, the reduced form has one lag more than the model itself.
  differenced_lags:
    method: lag_length
    formula: lnwg ~ 1
    max_lags: 3
    form: differenced
    calibrate: 99

  # 2. Test for effects at that lag length.
  effects:
    method: holtz_eakin
    formula: lnwg ~ 1
    lags: 2
    # The test's size and power on these men, from panels drawn without effects and with them.
    calibrate: 199
  # The paper's own instruments. They have little power, and the result warns of it.
  effects_two_covariances:
    method: holtz_eakin
    formula: lnwg ~ 1
    lags: 2
    covariances: 2

models:
  # 3. The test rejects, so difference the effects away.
  gmm:
    method: difference_gmm
    formula: lnwg ~ lag(lnwg, 1:2)
    time_dummies: true
  # A moving average in the errors would reject too. Instruments from lag 3 allow for one.
  system_from_lag3:
    method: system_gmm
    formula: lnwg ~ lag(lnwg, 1:2)
    gmm:
      lnwg: [3, null]
    time_dummies: true
  # For comparison. With effects, the first is biased upwards and the second downwards.
  pooled:
    method: pooled
    formula: lnwg ~ lag(lnwg, 1:2)
    time_dummies: true
    vcov: cluster
  within:
    method: within
    formula: lnwg ~ lag(lnwg, 1:2)
    effects: twoway
    vcov: cluster

report:
  tables:
    wages:
      title: Second-order autoregressions of the log wage
      models: [pooled, within, gmm, system_from_lag3]
