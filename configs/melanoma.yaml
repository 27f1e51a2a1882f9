title: A Markov model of a melanoma-like panel
description: >
  Lange (1995), §2.3. ECM maximises Q one parameter at a time. The paper does not say whether an
  E-step came between those maximisations, so both forms are run.
dataset:
  stand_in: the melanoma panel of Wanek et al. (1993)
  simulate:
    name: markov
    subjects: 1000
    initial: [local, nodal]
    transitions: &graph
      [[local, nodal], [nodal, local], [local, distant], [nodal, distant], [distant, dead]]
    rates: [0.2, 0.15, 0.05, 0.35, 0.8]
    hazard_ratios:
      local-nodal: {treated: 0.6, marker: 1.4}
      nodal-distant: {treated: 0.7, marker: 1.3}
      distant-dead: {marker: 1.5}
model:
  name: markov
  subject: subject
  time: time
  state: state
  transitions: *graph
  covariates:
    local-nodal: [treated, marker]
    nodal-distant: [treated, marker]
    distant-dead: [marker]
algorithms:
  - em_gradient
  - ecm
  - {name: ecm, multicycle: true, label: Multicycle ECM}
  - em
standard_errors: [louis]
timing: {repeats: 20, seconds: 0.5}
