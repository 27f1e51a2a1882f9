title: A bivariate normal on the apple crop
description: >
  Takai (2020), §5.1 and Table 1. The paper's "EM" centres Σ at the old mean, which makes it IFS
  with a unit step. Textbook EM is shown beside it.
dataset: apple_crop
model: normal
start: {mean: [30, 30], covariance: [[100, 0], [0, 100]]}
stop: {rule: score, tolerance: 1e-4}
algorithms:
  - aifs
  - {name: ifs, steplength: 1.5, label: IFS 1.5}
  - {name: ifs, line_search: false, label: Takai's EM}
  - em
  - hybrid
  - {name: aifs, freeze_after: 5, label: AIFS frozen}
standard_errors: [louis, ifs_variance]
timing: {repeats: 1000, seconds: 0.4}
