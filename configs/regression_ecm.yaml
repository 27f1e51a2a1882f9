title: ECM for a regression with missing responses
description: >
  Zhang (2025). Of 120 random designs, 100 have their two responses observed, with β = (2, 1).
dataset:
  stand_in: the lecture's random sample
  simulate: {name: multivariate_regression, rows: 120, unobserved: 20}
model:
  name: multivariate_regression
  responses: [y1, y2]
  intercept: false
  shared: {z1: [z1_y1, z1_y2], z2: [z2_y1, z2_y2]}
algorithms: [ecm, {name: ecm, multicycle: true, label: Multicycle ECM}, em]
standard_errors: [louis]
