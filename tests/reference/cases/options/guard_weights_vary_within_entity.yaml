source: 'The manual: a likelihood by entity needs weights that are constant within it'
study:
  version: 1
  data: {path: ../../data/open/wagepan.csv, entity: nr, time: year}
  models:
    m: {method: conditional_ml, formula: union ~ married + lwage, weights: hours}
error: [hours, constant]
