title: A trivariate t with six degrees of freedom
description: >
  Takai (2020), §5.3 and Table 2. The paper's sample is unpublished, so one sample is shown in
  detail and the counts are judged over 200. For EM and PX-EM the steplength shown is the paper's q₁.
dataset: t_sample
model: {name: t, df: 6}
stop: {rule: score, tolerance: 1e-4}
algorithms:
  - aifs
  - {name: ifs, steplength: 1.2, label: IFS 1.2}
  - pxem
  - em
save: compact
cases:
  - {name: one sample, timing: {repeats: 1000, seconds: 0.4}}
  - {name: 200 samples, replicates: 200}
