# What the five source texts print. Only the scoreboard reads this file.
takai:
  table_1:
    AIFS:
      gaps: [43.5351, 14.3239, 14.3004, 1.8835, 1.6772, 0.0493, 0.0011, 0, 0, 0, 0, 0]
      steps: [0.9778, 1.2705, 1.0718, 2.1539, 1.1411, 1.4118, 1.8821, 1.2487, 1.6794, 1.2724, 1.6732]
      adjusted_rows: [3, 5]
    IFS 1.5:
      gaps: [43.5351, 17.6348, 17.1446, 6.1626, 2.9889, 0.5008, 0.1192, 0.0219, 0.0045, 0.0009,
             0.0002, 0, 0, 0, 0, 0, 0, 0]
      steps: [1.5, 1.343, 1.5, 1.5, 1.5, 1.5, 1.5, 1.5, 1.5, 1.5, 1.5, 1.5, 1.5, 1.5, 1.5, 1.5, 1.5]
      decimals: 3
      adjusted_rows: [3]
    Takai's EM:
      gaps: [43.5351, 14.4074, 6.1867, 3.2703, 1.3871, 0.4884, 0.1586, 0.0524, 0.0182, 0.0066,
             0.0024, 0.0009, 0.0003, 0.0001, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]
      steps: [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1]
      decimals: 3
  variance_distance: {apple: 1e-8, poisson: 1e-6}
  poisson: {loglik: -1989.946, iterates: {AIFS: 196, IFS 2: 1474, EM: 2208}}
  table_2: # Its 12 rows. The steps begin in the second.
    AIFS:
      gaps: [6.0092, 0.8785, 0.0231, 0.0010, 0, 0, 0, 0, 0, 0]
      steps: [2.0814, 1.6278, 1.5104, 1.3876, 1.4576, 1.3661, 1.4421, 1.3583, 1.4373]
    IFS 1.2:
      gaps: [6.0092, 0.5194, 0.0562, 0.0064, 0.0007, 0.0001, 0, 0, 0, 0, 0, 0]
      steps: [1.2, 1.2, 1.2, 1.2, 1.2, 1.2, 1.2, 1.2, 1.2, 1.2, 1.2]
    PX-EM:
      gaps: [6.0092, 0.1895, 0.0071, 0.0003, 0, 0, 0, 0, 0, 0, 0]
      steps: [0.9240, 0.9858, 0.9974, 0.9995, 0.9999, 1, 1, 1, 1, 1]
    EM:
      gaps: [6.0092, 1.0814, 0.2096, 0.0418, 0.0084, 0.0017, 0.0003, 0.0001, 0, 0, 0, 0]
      steps: [0.9240, 0.9655, 0.9844, 0.9930, 0.9968, 0.9986, 0.9994, 0.9997, 0.9999, 0.9999, 1]
  t_iterates: {AIFS: 10, IFS 1.2: 15, PX-EM: 11, EM: 19}
  ducklings: {loglik: 73.1250, alpha: [3.22, 20.38, 21.69], updates: {AIFS: 193, IFS 2: 735}}
  milliseconds: # Table 3: the mean and the standard deviation.
    apple: {AIFS: [0.4168, 0.0114], IFS 1.5: [0.1115, 0.0030], Takai's EM: [0.0697, 0.0020]}
    poisson: {AIFS: [8.8863, 0.2183], IFS 2: [64.4989, 1.4783], EM: [31.4013, 0.7543]}
    t: {AIFS: [0.2397, 0.0109], IFS 1.2: [0.2464, 0.0061], PX-EM: [0.2389, 0.0064], EM: [0.3620, 0.0085]}
    ducklings: {AIFS: [0.3292, 0.0086], IFS 2: [1.0391, 0.0184]}

jamshidian_jennrich:
  # `pre` and `estimate` are for RES, REM, FDM, SEM8 and SEM12; `lost` for the last four of them.
  errors_poisson:
    Example 1: {rate: 0.0576, pre: [11.3, 11.3, 8.0, 4.9, 6.8], estimate: [11.8, 11.7, 8.5, 5.0, 7.0], increments: [0.00006, 0.000002]}
    Example 2: {rate: 0.8452, pre: [10.7, 10.7, 6.6, 2.0, 3.8], estimate: [11.1, 11.0, 7.4, 2.5, 4.3], increments: [0.007, 0.00006]}
    Example 3: {rate: 0.9957, pre: [10.0, 11.0, 5.4, 0.2, 1.1], estimate: [10.4, 11.1, 6.1, 0.8, 1.4], increments: [0.04, 0.002], lost: [0.9, 2.2, 1.9, 2.0]}
  errors_covariance:
    Example 1: {rate: 0.4505, pre: [11.3, 11.2, 7.6, 4.1, 5.6], estimate: [11.5, 11.5, 7.6, 4.2, 5.9], increments: [0.0007, 0.00001]}
    Example 2: {rate: 0.9488, pre: [9.6, 9.6, 5.6, 1.1, 2.0], estimate: [9.6, 9.6, 5.6, 1.2, 2.0], increments: [0.004, 0.001]}
    Example 3: {rate: 0.9994, pre: [8.9, 8.9, 4.7, 0.0, 0.0], estimate: [8.9, 9.0, 5.0, 0.0, 0.0], increments: [0.03, 0.002], lost: [2.9, 1.7, 1.0, 2.4]}
  simple:
    variances: [0.001, 0.2]
    rates: [0.999, 0.83]
    sem8_increments: [0.565, 0.003]
    sem12_pre: [0.5, 4.5]
    always_about: {RES: 12.5, FDM: 7}
    varies_around: {REM: 11}
    digits_lost: {0.01: 2, 1: 0}

kuroda:
  table_1: [[3, 176], [4, 293], [17, 197], [2, 23], [50, 500], [25, 150], [10, 900], [20, 500]]
  table_2: # Cells in the paper's reading order: A less died, A less survived, A more died, ...
    - {cells: [0.0046, 0.1450, 0.0140, 0.3327, 0.0133, 0.4142, 0.0018, 0.0745], em: 137, aitken: 61}
    - {cells: [0.0056, 0.1438, 0.0129, 0.3341, 0.0125, 0.4160, 0.0027, 0.0722], em: 133, aitken: 59}
    - {cells: [0.0057, 0.1439, 0.0131, 0.3338, 0.0128, 0.4151, 0.0023, 0.0722], em: 130, aitken: 57}
    - {cells: [0.0046, 0.1446, 0.0129, 0.3341, 0.0131, 0.4160, 0.0028, 0.0721], em: 131, aitken: 57}
    - {cells: [0.0010, 0.2430, 0.0076, 0.2244, 0.0090, 0.2595, 0.0068, 0.2396], em: 38, aitken: 18}
  gains: {example_1: 2, example_2: [2, 4]}
  table_3:
    em: [284, 42, 609, 261, 898, 605, 1182, 1351, 1364, 1462, 1499, 1908, 1338, 2172, 2234]
    aitken: [73, 12, 158, 116, 205, 178, 262, 342, 286, 311, 333, 486, 368, 597, 479]

lange:
  ducklings: {loglik: 73.12500, alpha: [3.22, 20.38, 21.69], iterates: {Scoring: 9, EM gradient: 333}}
  regression: {EM: 51, EM gradient: 53, Titterington: 5420}
  markov_speed_up: 10

zhang:
  regression: [2.068, 1.087, 0.951, 0.214, 2.186] # β, then the lower triangle of Σ.
