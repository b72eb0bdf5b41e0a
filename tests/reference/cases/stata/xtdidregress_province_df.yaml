source: xtdidregress (y1 x1) (treat1), group(province) time(year); Stata 19.5, github:beaver21c/pyopenstat tests/test_panel_did.py
rtol: 1.0e-05
atol: 1.0e-08
study:
  version: 1
  conventions: stata
  data: {path: ../../data/external/stata/did_policy.csv, entity: region, time: year}
  models:
    m:
      method: difference_in_differences
      formula: y1 ~ x1
      treatment: treat1
      vcov: {type: cluster, by: province}
expect:
  m: {t_df: 14}
