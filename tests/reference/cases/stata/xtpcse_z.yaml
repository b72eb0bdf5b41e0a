source: 'z, not t: xtpcse y x1 x2; Stata log, github:yaskepalhares/opendta compat/expected/1905_panel.log'
rtol: 1.0e-05
atol: 2.0e-07
study:
  version: 1
  conventions: stata
  data: {path: ../../data/external/stata/opendta_panel.csv, entity: id, time: t}
  models:
    m: {formula: y ~ x1 + x2, method: pooled, vcov: panel_corrected}
expect:
  m: {t_df: null}
