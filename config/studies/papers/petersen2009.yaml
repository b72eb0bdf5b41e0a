# Petersen (2009), Review of Financial Studies 22: one regression with five kinds of error.
# Data: the paper's test data. Save data/PetersenCL.rda from the sources of the R package sandwich.
version: 1
title: Standard errors in finance panels

data: {path: data/PetersenCL.rda, entity: firm, time: year}

models:
  ols: &ols {method: pooled, formula: y ~ x}
  white: {<<: *ols, vcov: robust}
  by_firm: {<<: *ols, vcov: cluster}
  by_year: {<<: *ols, vcov: {type: cluster, by: [year]}}
  fama_macbeth: {method: fama_macbeth, formula: y ~ x, vcov: classical}

report:
  tables:
    main:
      title: Standard errors for Petersen's test data
      models: [ols, white, by_firm, by_year, fama_macbeth]
      columns: ["", "", "", "", ""]
      numbering: capital_roman
      digits: 4
      hide: [conventions, effects, n_obs, n_entities]
      foot:
        - r2
        - {label: Estimator, text: [OLS, OLS, OLS, OLS, FM]}
        - {label: Standard errors, text: [Classical, White, By firm, By year, FM]}
