version: 1
title: Investment and firm value
data:
  dataset: grunfeld
  entity: firm
  time: year

models:
  pooled:
    method: pooled
    formula: inv ~ value + capital
  fixed:
    method: within
    formula: inv ~ value + capital
  random:
    method: random_effects
    formula: inv ~ value + capital

tests:
  # Can the ten firms share one regression?
  poolability:
    method: homogeneity
    formula: inv ~ value + capital
  # Are the firm effects correlated with the regressors?
  fixed_or_random:
    method: hausman
    models: [fixed, random]
  # The same question without assuming independent errors of equal variance.
  fixed_or_random_clustered:
    method: hausman
    models: [fixed, random]
    variant: regression
