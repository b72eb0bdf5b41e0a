source: 'The manual: classical errors are refused with sampling weights'
study:
  version: 1
  data: {path: ../../data/open/wagepan.csv, entity: nr, time: year}
  models:
    m: {method: within, formula: lwage ~ married + union, weights: hours, weight_type: sampling, vcov: classical}
error: [sampling, classical]
