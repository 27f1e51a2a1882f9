title: Two Poisson components on the London deaths
description: >
  Takai (2020), §5.2 and Figure 1. The paper prints the start with its means swapped; this is the
  order that gives its count for EM. AIFS zigzags here, and a steplength scaled by 0.9 does not.
dataset: london_deaths
model: {name: poisson_mixture, components: 2}
start: {weights: [0.287, 0.713], means: [1.101, 2.582]}
stop: {rule: score, tolerance: 1e-4}
algorithms:
  # A band is the share by which rounding may move a count. IFS 2 is on the edge of stability.
  - {name: aifs, band: 0.05}
  - {name: ifs, steplength: 2, label: IFS 2, band: 0.2}
  - em
  - {name: aifs, relaxation: 0.9, label: AIFS relaxed, band: 0.5}
  - {name: hybrid, band: 0.05}
  - {name: em_lbfgs, band: 0.1}
standard_errors: [louis, ifs_variance]
timing: {repeats: 1000, seconds: 0.25}
