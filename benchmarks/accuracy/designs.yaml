# For each method: a process with its settings, then the method's options.
# A test's null is true. A model's `term` has the value `truth`: by default x and 0.8.
# `model` and `models` are fitted to the same panel first. The formula is y ~ x unless it is given.

panels:
  plain: &plain {process: regression, effect: 0}
  random: &random {process: regression}
  fixed: &fixed {process: regression, related: 0.5}
  dynamic: &dynamic {process: regression, t: 6, related: 0.5, lag: 0.4}
  dynamic_random: &dynamic_random {process: regression, t: 6, lag: 0.4}
  long: &long {process: regression, n: 20, t: 60}
  long_plain: &long_plain {process: regression, n: 5, t: 100, effect: 0}
  slopes: &slopes {process: regression, n: 40, t: 30, spread: 0.3}
  factor: &factor {process: regression, n: 40, t: 40, factor: 1}
  logit: &logit {process: limited, kind: logit, effect: 0}
  random_logit: &random_logit {process: limited, kind: logit}
  fixed_logit: &fixed_logit {process: limited, kind: logit, related: 0.5}
  dynamic_logit: &dynamic_logit {process: limited, kind: logit, t: 6, related: 0.5, lag: 0.4}
  walks: &walks {process: series}
  related: &related {process: series, root: 0, slope: 0.8}
  iv: &iv {process: endogenous}

terms:
  lag: &lag {term: "lag(y, 1)", truth: 0.4}
  lagged: &lagged {formula: "y ~ lag(y, 1) + x"}
  instrumented: &instrumented {endogenous: [x], instruments: [p, q]}
  selected: &selected {selection: d ~ x + w}
  neighbours: &neighbours {spatial_weights: ring}
  within: &within {method: within, formula: y ~ x + z}
  pooled_logit: &pooled_logit {method: discrete_pooled, formula: y ~ x + z}
  att: &att {term: att, truth: 1}
  treatment: &treatment {formula: y ~ 1, treatment: d}
  case: &case {formula: null, outcome: y, treated: 1, treated_from: 31}
  series: &series {formula: null, variable: y}
  both: &both {formula: null, variables: [y, x]}

unmeasured:
  aggregation_criterion: no p-value
  durbin_watson: no p-value
  factor_number: no p-value
  predictive_density: no p-value
  bacon_decomposition: no interval
  dynamic_bounds: no interval

designs:
  # Static linear models
  pooled: {panel: *plain}
  within: {panel: *fixed, options: {vcov: cluster}}
  between: {panel: *random}
  first_difference: {panel: *fixed, options: {vcov: cluster}}
  random_effects: {panel: *random}
  mundlak: {panel: *fixed}
  fama_macbeth: {panel: {<<: *plain, n: 100, t: 40}}
  ar1_errors: {panel: {<<: *random, serial: 0.4}}
  chamberlain: {panel: *fixed}
  feasible_gls: {panel: *long_plain}
  fixed_effects_filtered: {panel: *fixed, options: {formula: y ~ x + w}}
  hausman_taylor: {panel: *fixed, options: {formula: y ~ x + z + w, endogenous: [x, w]}}
  multilevel: {panel: *random, options: {levels: [group, id]}}
  rotating_panel: {panel: *random}
  quantile_regression: {panel: {<<: *fixed, n: 100, t: 10}, options: {vcov: robust}}
  pseudo_panel: {panel: {process: cohorts}, options: {cohort: [cohort]}}
  pooled_samples:
    panel: {<<: *plain, n: 100, t: 40}
    options:
      formula: null
      common: [x]
      cross_section: {formula: y ~ x, where: id > 1 and t == 1}
      time_series: {formula: y ~ x, where: id == 1}
  kernel_regression: {panel: *random, options: {at: [0]}, part: point1, term: Intercept, truth: 1}
  partially_linear: {panel: *fixed, options: {smooth: [z]}}

  # Instruments and systems
  panel_iv: {panel: *iv, options: *instrumented}
  generalized_iv: {panel: *iv, options: *instrumented}
  measurement_error: {panel: {process: mismeasured}, options: {mismeasured: x}}
  sur: {panel: *iv, options: {formula: null, equations: {a: s ~ p, b: x ~ p + q}}, term: a.p}
  three_stage_least_squares:
    {panel: *iv, options: {formula: null, equations: {a: y ~ x, b: x ~ p + q}}, term: a.x}
  triangular_system:
    panel: {process: relatives}
    options: {formula: null, equations: {a: s ~ x, b: p ~ s + x, c: y ~ s + x}}
    term: c.s

  # Treatments
  difference_in_differences: {panel: {process: treated}, options: *treatment, <<: *att}
  event_study: {panel: {process: treated}, options: *treatment, term: "event[0]", truth: 1}
  twoway_bias: {panel: {process: treated}, options: *treatment}
  synthetic_did:
    {panel: {process: treated, n: 30, t: 12, starts: [9], share: 0.1}, options: *treatment, <<: *att}
  synthetic_control:
    panel: {process: treated, n: 20, t: 36, share: 0}
    options: {<<: *case, placebo: true}
    term: att
    truth: null
  panel_counterfactual:
    {panel: {process: treated, n: 8, t: 50, starts: [31], share: 0.1}, options: *case, <<: *att}
  propensity_matching:
    {panel: {process: cross_section}, options: {formula: d ~ x, outcome: y}, <<: *att}
  regression_discontinuity:
    panel: {process: cross_section}
    options: {formula: jump ~ x, bandwidth: 0.6}
    term: effect
    truth: 1
  switching_regression:
    {panel: {process: selection}, options: {formula: either ~ x, <<: *selected}, term: ate, truth: 1}

  # Dynamic models
  anderson_hsiao: {panel: *dynamic, options: *lagged, <<: *lag}
  difference_gmm: {panel: *dynamic, options: *lagged, <<: *lag}
  difference_3sls: {panel: *dynamic, options: *lagged, <<: *lag}
  system_gmm: {panel: *dynamic_random, options: *lagged, <<: *lag}
  transformed_likelihood: {panel: *dynamic, options: *lagged, <<: *lag}
  dynamic_random_effects: {panel: *dynamic_random, options: *lagged, <<: *lag}
  bias_corrected_within:
    {panel: {<<: *dynamic, n: 40, t: 40}, options: {<<: *lagged, bias_correction: jackknife}, <<: *lag}
  long_difference: {panel: {process: system}, options: {formula: "y ~ lag(y, 1)", replications: 30}, <<: *lag}
  short_distributed_lag: {panel: {process: distributed_lag}}
  dynamic_liml:
    {panel: {process: system, simultaneous: true}, options: {<<: *lagged, endogenous: [x]}, <<: *lag}
  panel_var: {panel: {process: system}, options: *both, term: "y:lag(y, 1)", truth: 0.4}
  global_var: {panel: {process: system, n: 10, t: 200}, options: *both, term: "y:lag(y, 1)", truth: 0.4}
  holtz_eakin: {panel: {<<: *dynamic_random, effect: 0}}
  initial_conditions: {panel: {<<: *dynamic_random, t: 4, fresh: true}, options: *lagged}
  lag_length:
    {panel: {process: system}, options: {formula: y ~ 1, max_lags: 2, form: differenced}, part: lag2}

  # After a fit
  wald: {panel: *fixed, options: {formula: null, model: *within, restrictions: [x = 0.8, z = 0]}}
  hausman:
    panel: *random
    options: {formula: null, models: [*within, {<<: *within, method: random_effects}]}
  likelihood_ratio:
    panel: *plain
    options:
      formula: null
      models: [{method: pooled, formula: y ~ x}, {method: pooled, formula: y ~ x + z}]
  discrete_likelihood_ratio:
    panel: *logit
    options:
      formula: null
      models: [*pooled_logit, {<<: *pooled_logit, method: discrete_random_effects}]
  combine:
    panel: *fixed
    options: {formula: null, model: *within, expressions: {inverse: 1 / x}}
    term: inverse
    truth: 1.25
  margins: {panel: *fixed, options: {formula: null, model: {method: within, formula: y ~ x + x:z}}}
  restricted: {panel: *fixed, options: {formula: null, model: *within, restrictions: [z = 0]}}
  dynamic_response:
    panel: {<<: *dynamic_random, effect: 0}
    options: {formula: null, model: {method: pooled, <<: *lagged}, variable: x, horizon: 1}
    term: "step[1]"
    truth: 1.12

  # Specification
  baltagi_li: {panel: *random}
  breusch_godfrey: {panel: *fixed, options: {formula: null, model: *within}}
  effects_f: {panel: *plain}
  effects_lm: {panel: *plain}
  groupwise_heteroscedasticity: {panel: *long_plain, options: {formula: null, model: *within}}
  homogeneity: {panel: {<<: *long, effect: 0}}
  wooldridge_serial: {panel: *fixed}
  random_attrition: {panel: {process: attrition}, options: {variant: next_period}}

  # Discrete outcomes
  discrete_pooled: {panel: *logit, options: &with_z {formula: y ~ x + z}}
  gee: {panel: *logit, options: {<<: *with_z, family: logit}}
  discrete_random_effects: {panel: *random_logit, options: *with_z}
  discrete_fixed_effects:
    {panel: {<<: *fixed_logit, n: 100, t: 20}, options: {<<: *with_z, bias_correction: analytical}}
  discrete_dynamic: {panel: {<<: *dynamic_logit, related: 0}, options: *with_z, <<: *lag}
  dynamic_logit_conditional: {panel: *dynamic_logit, options: *with_z, <<: *lag}
  dynamic_logit_pcml: {panel: *dynamic_logit, options: *with_z, <<: *lag}
  quadratic_exponential: {panel: *fixed_logit, options: *with_z}
  conditional_ml: {panel: *fixed_logit, options: *with_z}
  latent_ar1: {panel: {<<: *random_logit, effect: 1.5, drift: 0.8}, options: *with_z}
  maximum_score: {panel: *fixed_logit, options: {<<: *with_z, objective: smoothed}, term: z, truth: 0.5}
  probit_minimum_distance:
    {panel: {process: limited, kind: probit, t: 4, effect: 0}, options: *with_z}
  simulated_ml: {panel: &probit {process: limited, kind: probit, n: 300, t: 3}, options: {<<: *with_z, draws: 25}}
  simulated_moments: {panel: *probit, options: {<<: *with_z, draws: 25}}
  halliday: {panel: {<<: *random_logit, n: 1000, slope: 0}, options: {formula: y ~ 1}}
  state_dependence: {panel: *fixed_logit, options: *with_z}
  time_invariance: {panel: *fixed_logit, options: *with_z}
  lagged_covariates: {panel: *fixed_logit, options: *with_z}
  run_patterns: {panel: {<<: *logit, t: 4}, options: {formula: null, model: *pooled_logit}}

  # Censoring and selection
  tobit: {panel: {process: limited, kind: tobit, effect: 0}, options: *with_z}
  random_effects_tobit: {panel: &tobit {process: limited, kind: tobit}, options: *with_z}
  symmetric_trimming: {panel: *tobit, options: *with_z}
  trimmed_fixed_effects: {panel: {<<: *tobit, related: 0.5}, options: *with_z}
  dynamic_trimmed: {panel: {<<: *tobit, lag: 0.4}, options: {<<: *lagged, replications: 30}, <<: *lag}
  dynamic_tobit: {panel: {<<: *tobit, n: 1000, t: 4, lag: 0.4}, options: {formula: "y ~ lag(y, 1) + x + z"}, <<: *lag}
  heckman_selection: {panel: {process: selection}, options: *selected}
  semiparametric_selection: {panel: {process: selection, n: 150}, options: {<<: *selected, replications: 30}}
  correlated_effects_selection:
    {panel: {process: selection, effect: 0.7}, options: {<<: *selected, replications: 30}}
  random_effects_selection:
    {panel: {process: selection, n: 200, t: 3, effect: 0.7}, options: {<<: *selected, nodes: 6}}
  fixed_effects_selection: {panel: {process: selection, effect: 0.7, logit: true}, options: *selected}
  dynamic_selection:
    panel: {process: selection, t: 6, effect: 0.7, lag: 0.4, logit: true}
    options: {<<: [*lagged, *selected]}
    <<: *lag
  attrition_ml: {panel: {process: attrition}, options: {retention: [x, w]}}

  # Counts and durations
  poisson: {panel: {process: counts, kind: effects}, options: {effects: entity}}
  negative_binomial: {panel: {process: counts, kind: dispersed}}
  random_effects_poisson: {panel: {process: counts, kind: effects}}
  conditional_negative_binomial: {panel: {process: counts, kind: beta}}
  random_effects_negative_binomial: {panel: {process: counts, kind: beta}}
  excess_zeros: {panel: {process: counts, kind: zeros}}
  count_gmm: {panel: {process: counts, kind: effects}}
  overdispersion:
    panel: {process: counts, kind: plain}
    options: {formula: null, model: {method: poisson, formula: y ~ x}}
  discrete_hazard: {panel: {process: exits}}
  forward_intensity: {panel: {process: exits}}
  parametric_hazard: {panel: {process: durations}, options: {event: ended}}
  proportional_hazard: {panel: {process: durations}, options: {event: ended}}

  # Factors and neighbours
  cce: {panel: *factor}
  interactive_effects: {panel: *factor}
  quasi_difference_gmm: {panel: {process: one_factor}}
  cross_dependence: {panel: *long}
  sarafidis_yamagata_robertson: {panel: *dynamic, options: *lagged}
  spatial_ml: {panel: {process: spatial, neighbours: 0.3}, options: *neighbours, term: spatial_lag, truth: 0.3}
  spatial_iv: {panel: {process: spatial, neighbours: 0.3}, options: *neighbours, term: spatial_lag, truth: 0.3}
  spatial_moments: {panel: {process: spatial, errors: 0.3}, options: *neighbours}
  spatial_dynamic: {panel: {process: spatial, t: 20, neighbours: 0.3, lag: 0.4}, options: *neighbours, <<: *lag}
  spatial_lm: {panel: {process: spatial, effect: 0}, options: *neighbours}

  # Long series
  breitung: {panel: *walks, options: *series}
  chang_unit_root: {panel: *walks, options: *series}
  fisher_unit_root: {panel: *walks, options: *series}
  im_pesaran_shin: {panel: *walks, options: *series}
  levin_lin_chu: {panel: *walks, options: *series}
  westerlund_larsson: {panel: *walks, options: *series}
  harris_tzavalis: {panel: {<<: *walks, n: 400, t: 5}, options: *series}
  cips: {panel: {<<: *walks, factor: 1}, options: *series}
  panic: {panel: {<<: *walks, factor: 1}, options: *series}
  hadri: {panel: {<<: *walks, root: 0}, options: *series}
  kao: {panel: *walks}
  pedroni: {panel: *walks}
  mccoskey_kao: {panel: *related}
  cointegration_rank: {panel: *walks, options: {<<: *both, deterministic: restricted}}
  dumitrescu_hurlin: {panel: {process: system, n: 20, t: 60}}
  cointegrating_regression: {panel: *related}
  panel_vecm: {panel: {<<: *related, n: 10, t: 150}, options: *both, term: "relation1[x]", truth: -0.8}

  # Varying coefficients
  mean_group: {panel: *slopes}
  swamy: {panel: *slopes}
  hierarchical_bayes: {panel: *slopes, options: {draws: 400, burn_in: 50}}
  mixed_coefficients: {panel: *slopes, options: {random: [Intercept, x]}}
  correlated_random_coefficients: {panel: {<<: *random, spread: 0.3}}
  systematic_coefficients: {panel: *slopes, options: {varying: [Intercept, x], drivers: [w]}}
  grouped_coefficients: {panel: *long, options: {n_groups: 1}}
  pooled_mean_group: {panel: {<<: *related, n: 10, t: 200, root: 0.5}}
  unit_regressions: {panel: *long, part: "id[1]"}
  unit_sur: {panel: *long_plain}
  twoway_coefficients: {panel: {process: moving_slopes}}
  kalman_coefficients: {panel: {process: moving_slopes, walk: true}}
  coefficient_variation: {panel: {<<: *long, effect: 0}}
  pesaran_yamagata: {panel: {<<: *long, n: 100, t: 20}}
  swamy_test: {panel: *long_plain}
