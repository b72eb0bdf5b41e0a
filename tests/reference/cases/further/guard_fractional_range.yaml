source: 'The manual: a fractional outcome lies between 0 and 1'
study:
  version: 1
  data: {path: ../../data/open/plants_sim.csv, entity: plant, time: year}
  models:
    m: {method: discrete_pooled, formula: orders ~ x, fractional: true}
error: [orders, between 0 and 1]
