title: Standard errors for Poisson mixtures
description: >
  Jamshidian and Jennrich (2000), §5.3 and Tables 1 and 2, with the paper's absolute increments.
  Examples 1 and 2 are simulated afresh by its recipes.
model: {name: poisson_mixture, components: 2}
algorithms: [em]
standard_errors:
  - {name: res, label: RES, scaling: absolute}
  - {name: rem, label: REM, scaling: absolute}
  - {name: fdm, label: FDM, scaling: absolute}
  - {name: sem, label: SEM8, scaling: absolute, epsilon: 1e-8}
  - {name: sem, label: SEM12, scaling: absolute, epsilon: 1e-12}
save: compact
cases:
  - name: Example 1
    dataset:
      stand_in: the paper's simulated sample
      simulate: {name: poisson_mixture, rows: 2000, weights: [0.5, 0.5], means: [1, 15]}
  - name: Example 2
    dataset:
      stand_in: the paper's simulated sample
      simulate: {name: poisson_mixture, rows: 2000, weights: [0.3, 0.7], means: [1, 5]}
  - name: Example 3
    dataset: london_deaths
