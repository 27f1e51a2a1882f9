title: Standard errors for a covariance matrix from incomplete data
description: >
  Jamshidian and Jennrich (2000), §5.4 and Tables 3 and 4, with the paper's absolute increments.
  Example 1 follows its recipe. The data of the other two are not public, so cells are deleted from
  simulated samples until EM is about as slow.
model: {name: normal, mean: zero}
algorithms: [{name: em_lbfgs, band: 0.05}]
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
      simulate: {name: normal, rows: 100, variables: 3, correlation: 0.2, missing: 0.2}
  - name: Example 2
    dataset:
      stand_in: the arthritis study of Spiegel et al. (1986)
      simulate:
        name: normal
        rows: 92
        variables: 8
        correlation: 0.6
        missing: [0, 0, 0.05, 0.05, 0.1, 0.1, 0.2, 0.8]
  - name: Example 3
    dataset:
      stand_in: Table 2 of Jamshidian and Jennrich (1993)
      simulate: {name: normal, rows: 6000, variables: 3, correlation: 0.5, missing: [0, 0.5, 0.997]}
