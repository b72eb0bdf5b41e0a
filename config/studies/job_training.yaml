# The question of Holzer, Block, Cheatham and Knott (1993), on Michigan manufacturers from 1987 to
# 1989: do state grants make firms train their workers? In a third of the rows a firm trains nobody.
version: 1
title: Training grants and hours of training
data:
  dataset: job_training
  entity: fcode
  time: year

models:
  # Linear fixed effects ignore the zeros. They estimate the effect on hours as recorded, and the
  # models below the effect on the latent hours, which is larger.
  linear:
    method: within
    formula: &training hrsemp ~ grant + grant_1 + lemploy
    time_dummies: true
    vcov: cluster
  # A normal error, censored at zero. Firms that win grants are taken to be like the others.
  pooled:
    method: tobit
    formula: *training
    time_dummies: true
    vcov: cluster
  # A normal effect for each firm, which may depend on its size and on whether it ever wins a grant.
  random:
    method: random_effects_tobit
    formula: *training
    time_dummies: true
    means: [grant, lemploy]
    vcov: cluster
  # Honoré's trimming leaves the firm effects and the error's distribution free.
  trimmed:
    method: trimmed_fixed_effects
    formula: *training
    time_dummies: true
  # The same by absolute deviations, which a few firms with very long training sway less.
  trimmed_absolute:
    method: trimmed_fixed_effects
    formula: *training
    time_dummies: true
    loss: absolute

report:
  labels:
    hrsemp: Training hours per employee
    grant: Grant this year
    grant_1: Grant last year
    lemploy: Log employment
    year: Year
    n_left: Rows without training
    n_right: Rows at an upper limit
