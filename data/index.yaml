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
  description: 272 eruptions of Old Faithful (Azzalini and Bowman 1990)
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
