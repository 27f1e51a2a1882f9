"""Decide which maximum is reported, both by `fit` and by an experiment.

The entry points are in `best`. They take finished runs through these steps:

1. `ranking` orders them: proper maxima by height, then spurious maxima, then failures.
2. `search` tries further starts, if that is allowed and several maxima are likely.
3. `confirmation` examines the best run's end, and carries the run on (`polishing`) if need be.
4. `caveats` lists the reasons for doubt as values, and puts them into words last.

`description` and `deviance` compute what is reported at the maximum.
"""
