"""The mathematics of each model: one pass over the data, and what follows from it."""
