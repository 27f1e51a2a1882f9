title: EM and Monte Carlo EM on censored times
description: Zhang (2025). EM converges linearly, at a rate equal to the censored fraction.
dataset:
  stand_in: the lecture's unpublished sample
  simulate: {name: censored_exponential, rows: 100, mean: 2, censored: 0.6}
model: censored_exponential
algorithms: [em, mcem, louis_aitken]
standard_errors: [louis]
