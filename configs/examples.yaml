title: A small example of every model
description: Each is easy for EM. They are also the data on which `emcompare check` tries a model.
algorithms: [em, em_lbfgs]
save: compact
cases:
  - {name: Apple crop, dataset: apple_crop, model: normal}
  - {name: Multivariate t, dataset: t_sample, model: {name: t, df: 6}}
  - {name: London deaths, dataset: london_deaths, model: poisson_mixture}
  - {name: Old Faithful, dataset: old_faithful, model: gaussian_mixture}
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
  - name: One factor
    model: factor
    dataset:
      simulate: {name: factor, rows: 200, variables: 6}
  - name: Random slopes
    model: {name: linear_mixed, response: y, group: subject, slopes: [x1]}
    dataset:
      simulate: {name: linear_mixed, subjects: 40, visits: 5, covariance: [[1, 0.3], [0.3, 0.5]]}
  - name: Two latent classes
    model: latent_class
    dataset:
      simulate: {name: latent_class, rows: 800, weights: [0.6, 0.4], items: 6, concentration: 2, missing: 0.1}
  - name: Two hidden states
    model: {name: hidden_markov, response: response, subject: subject, emission: poisson}
    dataset:
      simulate: {name: hidden_markov, subjects: 20, rows: 25, transitions: [[0.9, 0.1], [0.2, 0.8]], means: [2, 5]}
  - name: Inspected times
    model: interval_censored
    dataset:
      simulate: {name: interval_censored, rows: 200, scale: 4, decimals: 0}
  - name: "Normal means, coarse grid"
    model: {name: normal_means, grid: 8}
    dataset:
      simulate: {name: normal_means, rows: 300, weights: [0.6, 0.4], means: [0, 4], deviations: [1, 1.5]}
  - name: Two populations
    model: admixture
    dataset:
      simulate: {name: admixture, rows: 12, markers: 25, divergence: 0.5}
