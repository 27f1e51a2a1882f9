title: t regression on the stack loss data
description: Lange (1995), §2.2, with the degrees of freedom estimated.
dataset: {name: stack_loss, stand_in: the regression of Lange and Sinsheimer (1993)}
model: {name: t_regression, response: stack_loss}
algorithms:
  - em
  - em_gradient
  - {name: em_gradient, steplength: 2, label: EM gradient t = 2, band: 0.1}
  - titterington
standard_errors: [louis]
timing: {repeats: 100, seconds: 0.2}
