# The bundled datasets. Each entry is what a config's `dataset:` would say, and a description.
apple_crop:
  description: Wormy fruit and crop size of 18 apple trees (Little and Rubin 2002)
  path: apple_crop.csv
london_deaths:
  description: Death notices a day in the London Times, 1910 to 1912 (Hasselblad 1969)
  path: london_deaths.csv
  frequency: n
ducklings:
  description: Serum protein proportions of 23 ducklings (Mosimann 1962)
  path: ducklings.csv
infant_survival:
  description: Infant survival by clinic and care, partly classified (Kuroda et al. 2008)
  path: infant_survival.csv
  frequency: n
stack_loss:
  description: 21 days of a plant that oxidises ammonia (Brownlee 1965)
  path: stack_loss.csv
old_faithful:
  description: 272 eruptions of Old Faithful (Härdle 1991)
  path: old_faithful.csv
single_observation:
  description: The one observation y = 10 (Jamshidian and Jennrich 2000)
  path: single_observation.csv
t_sample:
  description: 100 trivariate t cases, simulated by the recipe of Takai (2020)
  stand_in: Takai's unpublished sample
  simulate:
    name: t
    rows: 100
    df: 6
    mean: [1, 2, 3]
    scale: [[1, 0.9, 0.5], [0.9, 1, 0.3], [0.5, 0.3, 1]]
nine_tests:
  description: Rows with the correlations of nine ability tests (Jöreskog 1969)
  stand_in: the cases behind the published correlations; their number, 145, is assumed, as in SQUAREM's demonstration
  simulate:
    name: factor
    rows: 145
    sample_covariance:
      - [1.000, 0.554, 0.227, 0.189, 0.461, 0.506, 0.408, 0.280, 0.241]
      - [0.554, 1.000, 0.296, 0.219, 0.479, 0.530, 0.425, 0.311, 0.311]
      - [0.227, 0.296, 1.000, 0.769, 0.237, 0.243, 0.304, 0.718, 0.730]
      - [0.189, 0.219, 0.769, 1.000, 0.212, 0.226, 0.291, 0.681, 0.661]
      - [0.461, 0.479, 0.237, 0.212, 1.000, 0.520, 0.514, 0.313, 0.245]
      - [0.506, 0.530, 0.243, 0.226, 0.520, 1.000, 0.473, 0.348, 0.290]
      - [0.408, 0.425, 0.304, 0.291, 0.514, 0.473, 1.000, 0.374, 0.306]
      - [0.280, 0.311, 0.718, 0.681, 0.313, 0.348, 0.374, 1.000, 0.672]
      - [0.241, 0.311, 0.730, 0.661, 0.245, 0.290, 0.306, 0.672, 1.000]
