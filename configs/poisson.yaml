title: Two Poisson components on the London deaths
description: >
  Takai (2020), §5.2 and Figure 1. The paper prints the start with its two means swapped. We use
  the order that gives its count for EM. AIFS zigzags on this problem, but not when its steplength
  is scaled by 0.9, as in "AIFS relaxed".
dataset: london_deaths
model: {name: poisson_mixture, components: 2}
start: {weights: [0.287, 0.713], means: [1.101, 2.582]}
stop: {rule: score, tolerance: 1e-4}
algorithms:
  # A band is the relative change in a count that `emcompare diff` allows for rounding error.
  - {name: aifs, band: 0.01}
  - {name: ifs, steplength: 2, label: IFS 2, band: 0.05} # On the edge of stability.
  - em
  - {name: aifs, relaxation: 0.9, label: AIFS relaxed, band: 1.6} # Rounding gives 85 to 193.
  - {name: hybrid, band: 0.01}
  - {name: em_lbfgs, band: 0.05}
standard_errors: [louis, ifs_variance]
timing: {repeats: 1000, seconds: 0.25}
