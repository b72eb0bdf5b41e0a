# The likelihood and GMM columns of Tables 4.5-4.6 in Hsiao (2014), on the designs of Table 4.4.
version: 1
title: Bias and RMSE of two estimators of a dynamic panel
simulations:
  estimators:
    design: dynamic_regression
    grid:
      - {n: 50, periods: 5, gamma: 0.4, beta: 0.6, phi: 0.5, sigma_eps: 0.8}
      - {n: 50, periods: 5, gamma: 0.4, beta: 0.6, phi: 0.9, sigma_eps: 0.731}
      - {n: 50, periods: 5, gamma: 0.4, beta: 0.6, phi: 1.0, sigma_eps: 0.711}
      - {n: 50, periods: 5, gamma: 0.4, beta: 0.6, phi: 0.5, sigma_eps: 1.307}
      - {n: 50, periods: 5, gamma: 0.4, beta: 0.6, phi: 0.9, sigma_eps: 1.194}
      - {n: 50, periods: 5, gamma: 0.4, beta: 0.6, phi: 1.0, sigma_eps: 1.161}
      - {n: 50, periods: 5, gamma: 0.8, beta: 0.2, phi: 0.5, sigma_eps: 1.875}
      - {n: 50, periods: 5, gamma: 0.8, beta: 0.2, phi: 0.9, sigma_eps: 1.302}
      - {n: 50, periods: 5, gamma: 0.8, beta: 0.2, phi: 1.0, sigma_eps: 1.104}
      - {n: 50, periods: 5, gamma: 0.8, beta: 0.2, phi: 0.5, sigma_eps: 3.062}
      - {n: 50, periods: 5, gamma: 0.8, beta: 0.2, phi: 0.9, sigma_eps: 2.127}
      - {n: 50, periods: 5, gamma: 0.8, beta: 0.2, phi: 1.0, sigma_eps: 1.803}
    replications: 2500
    seed: 1
    models:
      ml:
        method: transformed_likelihood
        formula: y ~ lag(y, 1) + x
      gmm:
        method: difference_gmm
        formula: y ~ lag(y, 1) + x
        gmm: {x: all}
        steps: 1
