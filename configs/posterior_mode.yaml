title: A posterior mode for the London deaths
description: >
  Zhang (2025) and Lange (1995), §5. A conjugate prior adds pseudo-data to the M-step. EM then
  maximises the log-posterior, and the added curvature speeds it up.
dataset: london_deaths
model: {name: poisson_mixture, components: 2}
algorithms: [em, em_gradient, {name: squarem, band: 0.05}, {name: em_lbfgs, band: 0.05}]
standard_errors: [louis]
save: compact
cases:
  - name: no prior
  - name: prior
    prior: {concentration: 10, shape: 4, rate: 2}
