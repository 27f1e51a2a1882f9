title: Scoring against EM gradient on the ducklings
description: >
  Lange (1995), §2.1 and §3. With the steplength t = 2, the iteration is only neutrally stable, so
  some steps have to be halved.
dataset: ducklings
model: dirichlet
start: {alpha: [1, 1, 1]}
stop: {rule: score, tolerance: 1e-4}
algorithms:
  - scoring
  - em_gradient
  - {name: em_gradient, steplength: 2, label: EM gradient t = 2, band: 0.01}
  - {name: em_gradient, line_search: limited, label: EM gradient on Q}
  - em
timing: {repeats: 100, seconds: 0.2}
