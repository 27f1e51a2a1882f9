"""Whether a difference of ℓ is too large to be rounding error, before a user's code is blamed."""

import math

import numpy as np

from emcompare.solving.problem import Point

_PROBES = 3
_MARGIN = 100
"""So few probes give only the order of the noise, and a false accusation is worse than a late
one."""
_RELATIVE_STEP = 3e-7
"""It changes a θ that is rounded to single precision, yet ℓ's curvature does not show over it."""


def exceeds_noise(difference: float, point: Point) -> bool:
    """ℓ can be far rougher than its size suggests, as it is near a singular covariance.

    So a difference that is above the usual rounding error is compared with the noise in ℓ's second
    differences at the point. That takes six passes.
    """
    if not difference > point.rounding:
        return False
    normals = np.random.default_rng(0).standard_normal((_PROBES, len(point.theta)))
    for step in _RELATIVE_STEP * normals * point.theta:
        sides = point.moved(step).peek_loglik() + point.moved(-step).peek_loglik()
        if difference <= _MARGIN * abs(sides - 2 * point.peek_loglik()) < math.inf:
            return False
    return True
