# The argument of Cornwell and Rupert (1988), on 595 heads of household from 1976 to 1982:
# what is a year of schooling worth, if abler people also stay longer at school?
version: 1
title: Returns to schooling
data:
  dataset: wages_dummies
  entity: id
  time: year

models:
  # Random effects take unobserved ability to be unrelated to every term.
  random:
    method: random_effects
    formula: &wage >-
      lwage ~ ed + female + black + exper + expersq + wks + married + union
      + bluecol + ind + south + smsa
  # Fixed effects need no such assumption, but lose schooling, which never changes.
  fixed:
    method: within
    formula: lwage ~ exper + expersq + wks + married + union + bluecol + ind + south + smsa
  # The middle way: the means of occupation, industry and location instrument schooling.
  hausman_taylor:
    method: hausman_taylor
    formula: *wage
    endogenous: &correlated [ed, exper, expersq, wks, married, union]
  # More instruments, if those four are unrelated to ability in every single year.
  amemiya_macurdy:
    method: hausman_taylor
    formula: *wage
    endogenous: *correlated
    instrument_set: amemiya_macurdy

tests:
  # Is there a personal effect at all?
  personal_effects:
    method: effects_lm
    formula: *wage
    variant: honda
  # Is it correlated with the terms? If so, the random-effects return is biased.
  fixed_or_random:
    method: hausman
    models: [fixed, random]
    variant: regression
  # Are the Hausman-Taylor instruments valid? Then its slopes agree with fixed effects.
  valid_instruments:
    method: hausman
    models: [fixed, hausman_taylor]
    common_variance: true
  # The standard errors above, like the paper's, assume that this finds nothing.
  # If it rejects, add `vcov: cluster` to the models that you report.
  serial_correlation:
    method: wooldridge_serial
    model: fixed

report:
  labels:
    lwage: Log wage
    ed: Years of schooling
    female: Woman
    black: Black
    exper: Experience
    expersq: Experience squared
    wks: Weeks worked
    married: Married
    union: Union contract
    bluecol: Blue collar
    ind: Manufacturing
    south: South
    smsa: Metropolitan area
