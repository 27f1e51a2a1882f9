title: A Dirichlet distribution on the ducklings
description: Takai (2020), §5.4 and Figure 2. On this model, IFS is the EM gradient algorithm.
dataset: ducklings
model: dirichlet
start: {alpha: [1, 1, 1]}
stop: {rule: score, tolerance: 1e-4}
algorithms:
  - {name: aifs, band: 0.01}
  - {name: ifs, steplength: 2, label: IFS 2, band: 0.05} # On the edge of stability.
  - {name: ifs, label: IFS 1}
  - {name: hybrid, band: 0.01}
standard_errors: [louis, ifs_variance]
timing: {repeats: 1000, seconds: 0.4}
