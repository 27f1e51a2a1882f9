title: t regression on the stack loss data
description: >
  Lange (1995), §2.2, with the degrees of freedom estimated. The paper prints Titterington's
  information matrix with a slip: it has βᵀz where βᵀz/α belongs. The first case uses the corrected
  matrix, and the second uses the matrix as printed. No other algorithm here uses that matrix.
dataset: {name: stack_loss, stand_in: the regression of Lange and Sinsheimer (1993)}
model: {name: t_regression, response: stack_loss}
# The default rule uses Titterington's matrix, so it would differ between the two cases.
stop: {rule: score, tolerance: 1e-4}
algorithms:
  - em
  - em_gradient
  - {name: em_gradient, steplength: 2, label: EM gradient t = 2, band: 0.01}
  - {name: titterington, band: 0.01}
cases:
  - name: corrected matrix
    standard_errors: [louis]
  - name: matrix as printed
    model.titterington_matrix: as_printed
timing: {repeats: 100, seconds: 0.1}
