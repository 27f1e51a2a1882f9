title: Five log-linear models of infant survival
description: >
  Kuroda, Sakakihara and Geng (2008), Table 2. These are the maximum likelihood fits to the data in
  the paper's Table 1. The fits printed in its Table 2 are not, as the scoreboard shows.
dataset: infant_survival
model: loglinear
start: uniform
stop: {rule: max_step, tolerance: 1e-9}
algorithms:
  - {name: em, label: EM or ECM}
  - {name: aitken, band: 0.01}
cases:
  - name: (a) saturated
  - name: (b) no three-way interaction
    model.generators: [[clinic, care], [clinic, survival], [care, survival]]
    algorithms:
      - {name: ecm, label: EM or ECM}
      - {name: aitken, base: ecm, label: Aitken δ², band: 0.01}
  - name: (c) given clinic
    model.generators: [[clinic, care], [clinic, survival]]
  - name: (d) given care
    model.generators: [[clinic, care], [care, survival]]
  - name: (e) given survival
    model.generators: [[clinic, survival], [care, survival]]
