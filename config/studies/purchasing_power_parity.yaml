# Do exchange rates follow relative prices in the long run? 17 countries against the US dollar,
# over 104 quarters (Coakley, Fuertes and Smith 2006).
version: 1
title: Purchasing power parity

data:
  dataset: parity
  entity: country
  time: time

transforms:
  # ls is the log exchange rate, and ld the log price level relative to the United States.
  - op: derive
    name: real_rate
    expr: ls - ld

tests:
  # 1. Unit roots. Cointegration presumes a unit root in the levels and none in the differences.
  exchange_rate:
    method: cips
    variable: ls
    lags: 2
    replications: 500
  exchange_rate_change:
    method: cips
    variable: diff(ls)
    lags: 2
    replications: 500
  relative_prices:
    method: cips
    variable: ld
    lags: 2
    replications: 500

  # 2. Strict parity makes the real rate stationary. The first two tests take countries as
  # independent, though every rate shares the dollar; the last two allow for that.
  real_rate_common_root:
    method: levin_lin_chu
    variable: real_rate
    lags: 4
  real_rate_own_roots:
    method: im_pesaran_shin
    variable: real_rate
    lags: 4
  real_rate_cips:
    method: cips
    variable: real_rate
    lags: 4
    replications: 500
  real_rate_panic:
    method: panic
    variable: real_rate
    factors: 1
    lags: 4

  # 3. Weak parity asks only for cointegration, with any slope. These tests, too, take countries
  # as independent.
  common_slope:
    method: kao
    formula: ls ~ ld
    lags: 4
  own_slopes:
    method: pedroni
    formula: ls ~ ld
    lags: 4
    replications: 500
  null_of_cointegration:
    method: mccoskey_kao
    formula: ls ~ ld

models:
  # 4. The long-run slope, which is one under strict parity.
  dols:
    method: cointegrating_regression
    formula: ls ~ ld
    estimator: dols
    lags: 2
  fmols:
    method: cointegrating_regression
    formula: ls ~ ld
    estimator: fmols
  group_fmols:
    method: cointegrating_regression
    formula: ls ~ ld
    estimator: group_fmols
