source: reghdfe y x, noabsorb vce(cluster g1 g2 g3); Stata 18, github:brycewang-stanford/StatsPAI tests/stata_parity/results/56_multiway_cluster_Stata.json
rtol: 2.0e-06
atol: 1.0e-07
study:
  version: 1
  data: {path: ../../data/external/stata/sp_threeway.csv, entity: g1, time: row}
  models:
    m:
      method: pooled
      formula: y ~ x
      vcov:
        type: cluster
        by: [g1, g2, g3]
expect:
  m:
    estimate: {Intercept: 1.196565376160592, x: 0.5246458005638843}
    std_error: {Intercept: 0.2812377370203742, x: 0.039450714652889}
