title: The large arena
description: >
  Every algorithm that applies, on problems of 100,000 rows or more, from the same five random
  starts and with a budget of 300 passes. A visit to a batch counts as its share of a pass. The cost
  is also given to a Δℓ of 1, which is within sampling error. None of these problems played a part
  in choosing any algorithm's defaults.
algorithms:
  - all
  - {name: em_lbfgs, subsample: false, label: EM-LBFGS without subsamples}
starts: {random: 5}
stop: {max_passes: 300}
coarse_cost_level: 1
save: compact
cases:
  - name: "Gaussians, 3 in 2 columns"
    model: {name: gaussian_mixture, components: 3}
    dataset:
      simulate:
        name: gaussian_mixture
        rows: 200000
        weights: [0.5, 0.3, 0.2]
        means: [[0, 0], [2.5, 0], [1, 2.5]]
        covariances: [[[1, 0.3], [0.3, 1]], [[1, 0], [0, 0.6]], [[1.4, -0.4], [-0.4, 1]]]
  - name: "Gaussians, 5 in 4 columns"
    model: {name: gaussian_mixture, components: 5}
    dataset:
      simulate:
        name: gaussian_mixture
        rows: 100000
        weights: [0.3, 0.25, 0.2, 0.15, 0.1]
        means: [[0, 0, 0, 0], [3, 0, 0, 0], [0, 3, 0, 0], [0, 0, 3, 0], [1, 1, 1, 3]]
  - name: "Classes, 4 with 24 items"
    model: {name: latent_class, components: 4}
    dataset:
      simulate: {name: latent_class, rows: 200000, weights: [0.4, 0.3, 0.2, 0.1], items: 24, concentration: 6}
  - name: "Classes, 5 with missing answers"
    model: {name: latent_class, components: 5}
    dataset:
      simulate:
        name: latent_class
        rows: 150000
        weights: [0.3, 0.25, 0.2, 0.15, 0.1]
        items: 12
        levels: 3
        concentration: 3
        missing: 0.15
  - name: "Misspecified: t for normal rows"
    model: {name: t, df: 3}
    dataset:
      simulate: {name: normal, rows: 100000, variables: 6, correlation: 0.7, missing: 0.4}
  - name: "Misspecified: skewed clusters"
    model: {name: gaussian_mixture, components: 3}
    dataset:
      simulate:
        name: skewed_clusters
        rows: 150000
        weights: [0.45, 0.35, 0.2]
        means: [[0, 0, 0], [3, 0.5, 0], [0.5, 3, 1]]
        skewness: 0.4
  - name: "Misspecified: classes for a trait"
    model: {name: latent_class, components: 4}
    dataset:
      simulate: {name: latent_trait, rows: 200000, items: 24, traits: 2, slope: 0.7}
