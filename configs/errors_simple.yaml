title: Standard errors as EM slows down
description: >
  Jamshidian and Jennrich (2000), §5.2 and Figures 1 to 4. One observation y = 10 has mean exp θ,
  and EM's rate is 1 / (1 + variance).
dataset: single_observation
model: exponential_mean
start: {theta: 1}
algorithms: [em]
standard_errors:
  - res
  - rem
  - fdm
  - {name: sem, label: SEM8, origin: start, epsilon: 1e-8}
  - {name: sem, label: SEM12, origin: start, epsilon: 1e-12}
save: compact
cases:
  grid:
    model.variance: [0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1]
