# Does public capital raise private output? 48 US states from 1970 to 1986 (Munnell 1990).
# States share national shocks and trade with their neighbours, so they are not independent.
# The neighbours are in us48_neighbours.csv, credited in us48_neighbours.txt.
version: 1
title: Public capital in US states

data:
  dataset: produc
  entity: state
  time: year

models:
  # 1. The usual estimates. Pooling credits public capital with the states' lasting differences.
  pooled:
    method: pooled
    formula: log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp
    vcov: cluster
  fixed_effects:
    method: within
    formula: log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp
    vcov: cluster

  # 2. Common shocks that hit each state differently.
  cce_mean_group:
    method: cce
    formula: log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp
  cce_pooled:
    method: cce
    formula: log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp
    estimator: pooled

  # 3. Shocks that spread to bordering states.
  neighbours_errors:
    method: spatial_ml
    formula: log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp
    spatial: error
    spatial_weights:
      path: us48_neighbours.csv
  # Here the neighbours' output and public capital matter too. Read the direct and indirect
  # effects, as the coefficients are not marginal effects.
  neighbours_output:
    method: spatial_ml
    formula: log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp
    spatial: lag
    durbin:
      - log(pcap)
    spatial_weights:
      path: us48_neighbours.csv

tests:
  # Are the residuals of fixed effects correlated across all states, and across borders?
  all_states:
    method: cross_dependence
    model: fixed_effects
  bordering_states:
    method: cross_dependence
    model: fixed_effects
    spatial_weights:
      path: us48_neighbours.csv

  # Are the errors spatially correlated, once each state has a random effect?
  spatial_errors:
    method: spatial_lm
    formula: log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp
    random_effects: true
    spatial_weights:
      path: us48_neighbours.csv

  # CCE removes national shocks. Is dependence between neighbours left?
  # The report warns that CCE pulls this statistic down, so a large positive one still says yes.
  bordering_states_after_cce:
    method: cross_dependence
    model: cce_mean_group
    spatial_weights:
      path: us48_neighbours.csv

report:
  labels:
    gsp: Gross state product
    pcap: Public capital
    pc: Private capital
    emp: Employment
    unemp: Unemployment rate
    W[log(pcap)]: Neighbours' log public capital
    spatial_lag: Neighbours' log output
    spatial_error: Neighbours' errors
