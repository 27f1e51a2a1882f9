title: The hard arena
description: >
  Every algorithm that applies, on the latent-variable problems by which the literature judges
  accelerators, from the same ten random starts and with a budget of 2,000 passes. In the three
  large problems, whose passes are slow, there are five starts and 500 passes. The two problems
  marked as untuned were added last, and played no part in the design of our own algorithms.
algorithms: all
starts: {random: 10}
stop: {max_passes: 2000}
save: compact
cases:
  - name: "Nine tests, four factors"
    dataset: nine_tests
    model:
      name: factor
      factors: {1: all, 2: all, 3: [x1, x2, x3, x4], 4: [x5, x6, x7, x8, x9]}
  - name: Heywood case
    model: {name: factor, factors: 2}
    dataset:
      simulate:
        name: factor
        rows: 100
        loadings: [[1, 0], [0.7, 0.3], [0.6, -0.3], [0.4, 0.6], [0.3, 0.7], [0.5, 0.5]]
  - name: Variance at zero
    model: {name: linear_mixed, response: y, group: subject}
    dataset:
      simulate: {name: linear_mixed, subjects: 50, visits: 4, covariance: [[0.005]]}
  - name: Small random slopes
    model: {name: linear_mixed, response: y, group: subject, slopes: [x1]}
    dataset:
      simulate: {name: linear_mixed, subjects: 100, visits: 5, covariance: [[1, 0], [0, 0.005]]}
  - name: "Normal means, 100 points"
    model: {name: normal_means, grid: 100}
    dataset:
      simulate: {name: normal_means, rows: 1000, weights: [0.8, 0.2], means: [0, 2], deviations: [0, 2]}
  - name: Interval censoring
    model: interval_censored
    dataset:
      simulate: {name: interval_censored, rows: 455, visits: 3}
  - name: Poisson hidden Markov
    model: {name: hidden_markov, response: response, emission: poisson, components: 3}
    dataset:
      simulate:
        name: hidden_markov
        rows: 1500
        transitions: [[0.8, 0.15, 0.05], [0.1, 0.8, 0.1], [0.05, 0.15, 0.8]]
        means: [2, 4, 6.5]
  - name: Latent classes
    model: {name: latent_class, components: 3}
    dataset:
      simulate: {name: latent_class, rows: 2000, weights: [0.5, 0.3, 0.2], items: 7, concentration: 2}
  - name: Admixture
    model: {name: admixture, components: 3}
    dataset:
      simulate: {name: admixture, rows: 90, markers: 600, components: 3, divergence: 0.1}
  - name: "Gaussians, four overlapping"
    model: {name: gaussian_mixture, components: 4}
    dataset:
      simulate:
        name: gaussian_mixture
        rows: 2000
        weights: [0.4, 0.3, 0.2, 0.1]
        means: [[0, 0], [2.5, 0], [0, 2.5], [2.5, 2.5]]
  - name: "Sparse table, 108 cells"
    model: loglinear
    dataset:
      simulate: {name: loglinear, rows: 600, levels: [4, 3, 3, 3], strength: 1.5, missing: 0.45}
  - name: "Large: mixed, 20,000 groups"
    <<: &large {starts: {random: 5}, stop: {max_passes: 500}}
    model: {name: linear_mixed, response: y, group: subject, slopes: [x1, x2]}
    dataset:
      simulate:
        name: linear_mixed
        subjects: 20000
        visits: 5
        coefficients: [1, 2, -1, 0.5]
        covariance: [[4, 0.2, 0], [0.2, 0.1, 0], [0, 0, 0.01]]
  - name: "Large: factors, 250 columns"
    <<: *large
    model: {name: factor, factors: 8}
    dataset:
      simulate: {name: factor, rows: 1000, variables: 250, factors: 8}
  - name: "Large: latent classes, 200,000 rows"
    <<: *large
    model: {name: latent_class, components: 6}
    dataset:
      simulate: {name: latent_class, rows: 200000, weights: [0.3, 0.22, 0.18, 0.14, 0.1, 0.06], items: 20, concentration: 4, missing: 0.1}
  - name: "Unequal errors, 150 points"
    model: {name: normal_means, grid: 150, errors: error}
    dataset:
      simulate:
        name: normal_means
        rows: 1500
        weights: [0.5, 0.3, 0.2]
        means: [0, -2, 4]
        deviations: [0, 1, 0.5]
        errors: [0.5, 2]
  - name: Sparse latent classes
    model: {name: latent_class, components: 4}
    dataset:
      simulate:
        name: latent_class
        rows: 600
        weights: [0.4, 0.3, 0.2, 0.1]
        items: 6
        levels: 4
        concentration: 0.5
        missing: 0.2
  - name: "Untuned: singular random slopes"
    model: {name: linear_mixed, response: y, group: subject, slopes: [x1, x2]}
    dataset:
      simulate:
        name: linear_mixed
        subjects: 60
        visits: 6
        coefficients: [1, 2, -1]
        covariance: [[1, 0.3, 0], [0.3, 0.1, 0], [0, 0, 0.01]]
  - name: "Untuned: one factor too many"
    model: {name: factor, factors: 3}
    dataset:
      simulate: {name: factor, rows: 300, variables: 10, factors: 2}
