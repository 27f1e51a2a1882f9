"""Standard errors and intervals, and the diagnosis of why EM is as fast as it is.

The work has two stages. `examination` finds what kind of point a maximum is, and reduces it to an
interior maximum with a positive definite information. `assessment` then applies one of the
`methods` to that reduced problem, and records the standard errors with their cost and precision.

Distances in θ are measured in standard errors wherever possible, since these depend on neither the
units nor the origin of the data. A step of s standard errors from a maximum lowers ℓ by s²/2.
"""
