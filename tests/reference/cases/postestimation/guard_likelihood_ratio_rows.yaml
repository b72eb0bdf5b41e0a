source: 'The manual: the two models must use the same rows'
study:
  version: 1
  data: {path: ../../data/open/wagepan.csv, entity: nr, time: year}
  models:
    small: {method: poisson, formula: hours ~ educ}
    large: {method: poisson, formula: 'hours ~ educ + lag(union, 1)'}
  tests:
    t:
      method: likelihood_ratio
      models: [small, large]
error: [same rows]
