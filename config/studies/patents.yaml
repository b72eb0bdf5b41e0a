# The question of Hall, Griliches and Hausman (1986), on their 346 firms in 1975-1979.
# R&D is in logs, so its coefficients are elasticities.
version: 1
title: Patents and R&D
data:
  dataset: patents_rd_us
  entity: firm
  time: year
  missing: [-999]

models:
  # 1. Across firms, patents rise with R&D, size and being in a science sector.
  pooled:
    method: poisson
    formula: patents ~ lag(logr, 0:2) + logk + science
    time_dummies: true
    where: year >= 1975
  # 2. Let firms differ in their propensity to patent, independently of their R&D.
  random:
    method: random_effects_poisson
    formula: patents ~ lag(logr, 0:2) + logk + science
    time_dummies: true
    where: year >= 1975
    vcov: cluster
  # 3. Allow for overdispersion within firms as well.
  negative_binomial:
    method: random_effects_negative_binomial
    formula: patents ~ lag(logr, 0:2) + logk + science
    time_dummies: true
    where: year >= 1975
    vcov: cluster
  # 4. Let the propensity depend on R&D in any way. Firms that never patent drop out.
  fixed:
    method: poisson
    formula: patents ~ lag(logr, 0:2)
    effects: twoway
    where: year >= 1975
  # 5. Let patents feed back into later patents and R&D, on all the years that the lags allow.
  # R&D is so persistent that its lags are weak instruments, and the elasticity is imprecise.
  feedback:
    method: count_gmm
    formula: patents ~ lag(patents, 1) + logr

tests:
  # Do the counts vary more than a Poisson model allows? If so, only clustered errors will do.
  overdispersion:
    method: overdispersion
    model: pooled

report:
  labels:
    patents: Patents
    logr: Log R&D
    logk: Log capital
    science: Science sector
