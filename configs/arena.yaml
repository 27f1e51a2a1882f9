title: The arena
description: >
  Every algorithm that applies, on 17 quick problems, from the same ten random starts, under the
  default stopping rule and a budget of 5,000 passes.
algorithms: all
starts: {random: 10}
stop: {max_passes: 5000}
save: compact
cases:
  - {name: Apple crop, dataset: apple_crop, model: normal}
  - name: "Normal, badly scaled"
    model: normal
    dataset:
      simulate:
        name: normal
        rows: 60
        mean: [0.01, 5, 100000, -30]
        covariance:
          - [1e-6, 9e-4, 8, 0.005]
          - [9e-4, 1, 9000, 6]
          - [8, 9000, 1e8, 70000]
          - [0.005, 6, 70000, 100]
        missing: [0.1, 0.3, 0.5, 0.6]
  - name: "Normal, 230 parameters"
    model: normal
    dataset:
      simulate: {name: normal, rows: 300, variables: 20, correlation: 0.5, missing: 0.25}
  - {name: Multivariate t, dataset: t_sample, model: {name: t, df: 6}}
  - {name: London deaths, dataset: london_deaths, model: poisson_mixture}
  - name: "Poisson, 3 components"
    model: {name: poisson_mixture, components: 3}
    dataset:
      simulate: {name: poisson_mixture, rows: 3000, weights: [0.3, 0.4, 0.3], means: [1, 4, 8]}
  - name: "Poisson, mean at zero"
    model: poisson_mixture
    dataset:
      frequency: n
      values: {count: [0, 1, 2, 3, 4, 5], n: [300, 40, 50, 30, 12, 3]}
  - {name: Old Faithful, dataset: old_faithful, model: gaussian_mixture}
  - name: "Gaussians, overlapping"
    model: {name: gaussian_mixture, components: 3}
    dataset:
      simulate:
        name: gaussian_mixture
        rows: 1500
        weights: [0.3, 0.3, 0.4]
        means: [[0, 0], [2.5, 0], [1, 2.5]]
  - {name: Ducklings, dataset: ducklings, model: dirichlet}
  - name: Exponential mean
    dataset: single_observation
    model: {name: exponential_mean, variance: 0.01}
  - name: Censored times
    model: censored_exponential
    dataset:
      simulate: {name: censored_exponential, rows: 200, mean: 2, censored: 0.9}
  - name: Infant survival
    dataset: infant_survival
    model:
      name: loglinear
      generators: [[clinic, care], [clinic, survival], [care, survival]]
  - name: "Sparse table, boundary"
    model: loglinear
    dataset:
      simulate: {name: loglinear, rows: 400, levels: [3, 3, 3], strength: 1.5, missing: 0.4}
  - {name: Stack loss, dataset: stack_loss, model: {name: t_regression, response: stack_loss}}
  - name: "Regression, missing responses"
    model: {name: multivariate_regression, responses: [y1, y2]}
    dataset:
      simulate:
        name: multivariate_regression
        rows: 150
        coefficients: [[1, 2, -1], [0, 1, 0.5]]
        covariance: [[1, 0.8], [0.8, 1]]
        missing: 0.5
  - name: Markov panel
    model:
      name: markov
      subject: subject
      time: time
      state: state
      transitions: &graph [[1, 2], [2, 1], [2, 3], [3, 2], [1, 4], [2, 4], [3, 4]]
      covariates: {1-2: [treated]}
    dataset:
      simulate:
        name: markov
        subjects: 150
        transitions: *graph
        rates: [0.5, 0.6, 0.5, 0.4, 0.05, 0.1, 0.3]
        hazard_ratios: {1-2: {treated: 0.6}}
