"""Decide which maximum is reported, both by `fit` and by an experiment.

For a fit, `best` takes its runs through these steps. An experiment needs only the first and third.

1. `ranking` orders them: proper maxima by height, then spurious maxima, then failures.
2. `search` tries further starts, if that is allowed and several maxima are likely.
3. `confirmation` examines the best run's end, and carries the run on if need be.
4. `doubts` says what the other runs give reason to doubt.

`description` computes what is reported at the maximum.
"""
