title: A 2 × 2 table with ever more partly classified cases
description: >
  Kuroda, Sakakihara and Geng (2008), Table 3. Each case is named by the number of cases classified
  by x2 alone, and their split. The paper does not print its start; this one gives its counts for EM.
dataset:
  frequency: n
  values:
    x1: [1, 2, 1, 2, 1, 2, null, null]
    x2: [1, 1, 2, 2, null, null, 1, 2]
model: loglinear
start: complete_cases
stop: {rule: max_step, tolerance: 1e-9}
algorithms:
  - em
  - {name: aitken, band: 0.005} # δ² magnifies rounding error.
save: compact
cases:
  - {name: "200 (94, 106)", dataset.values.n: [5, 2, 4, 1, 75, 25, 94, 106]}
  - {name: "400 (233, 167)", dataset.values.n: [5, 2, 4, 1, 75, 25, 233, 167]}
  - {name: "600 (272, 328)", dataset.values.n: [5, 2, 4, 1, 75, 25, 272, 328]}
  - {name: "800 (471, 329)", dataset.values.n: [5, 2, 4, 1, 75, 25, 471, 329]}
  - {name: "1000 (467, 533)", dataset.values.n: [5, 2, 4, 1, 75, 25, 467, 533]}
  - {name: "1200 (679, 521)", dataset.values.n: [5, 2, 4, 1, 75, 25, 679, 521]}
  - {name: "1400 (654, 746)", dataset.values.n: [5, 2, 4, 1, 75, 25, 654, 746]}
  - {name: "1600 (704, 896)", dataset.values.n: [5, 2, 4, 1, 75, 25, 704, 896]}
  - {name: "1800 (900, 900)", dataset.values.n: [5, 2, 4, 1, 75, 25, 900, 900]}
  - {name: "2000 (1012, 988)", dataset.values.n: [5, 2, 4, 1, 75, 25, 1012, 988]}
  - {name: "2200 (1144, 1056)", dataset.values.n: [5, 2, 4, 1, 75, 25, 1144, 1056]}
  - {name: "2400 (1031, 1369)", dataset.values.n: [5, 2, 4, 1, 75, 25, 1031, 1369]}
  - {name: "2600 (1440, 1160)", dataset.values.n: [5, 2, 4, 1, 75, 25, 1440, 1160]}
  - {name: "2800 (1141, 1659)", dataset.values.n: [5, 2, 4, 1, 75, 25, 1141, 1659]}
  - {name: "3000 (1410, 1590)", dataset.values.n: [5, 2, 4, 1, 75, 25, 1410, 1590]}
