title: Every standard-error method, with its defaults
description: Precision and cost on a fast EM, two slow ones, and badly scaled data.
algorithms: [{name: em_lbfgs, band: 0.05}]
standard_errors: all
save: compact
cases:
  - {name: Apple crop, dataset: apple_crop, model: normal}
  - {name: London deaths, dataset: london_deaths, model: poisson_mixture}
  - {name: Ducklings, dataset: ducklings, model: dirichlet}
  - name: Variances of 1e-6 and 1e6
    model: normal
    dataset:
      simulate: {name: normal, rows: 200, covariance: [[1e-6, 0.7], [0.7, 1e6]], missing: 0.3}
