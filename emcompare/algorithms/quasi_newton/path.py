"""The recent iterates of a quasi-Newton method, and the direction that they give.

Each iterate has coordinates u, a gradient g and an EM step r. Two successive iterates give a
*secant*: the move s in u, the fall y in g, and the fall z in r.

L-BFGS corrects a first guess H₀ of the inverse Hessian by the secants. Its recursion needs H₀ only
times a combination q of the newest g and the falls y. EM's step is itself nearly a matrix times the
gradient, so the same combination of r and the falls z gives that matrix times q, although the
matrix is never known. Our H₀ is a multiple of EM's matrix, plus a multiple of the identity.
"""

import numpy as np
from scipy.linalg.lapack import dposv

from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.information import Information
from emcompare.foundation.kernels import kernel

LONG_MEMORY = 60
"""The default number of secants in boundary-free coordinates, where many parameters may end at
zero. On the hard arena it takes a tenth fewer passes than 20 do."""


class Path:
    """The iterates lie in a ring, in which the newest overwrites the oldest."""

    def __init__(self, memory: int, size: int) -> None:
        self._coordinates, self._gradients, self._em_steps = np.zeros((3, memory + 1, size))
        self._newest, self._length, self._filled = -1, 0, 0

    def add(self, u: Vector, gradient: Vector, em_step: Vector | float = 0.0) -> None:
        newest = self._newest = (self._newest + 1) % len(self._coordinates)
        if self._length < len(self._coordinates):
            self._length += 1
        if self._filled == newest:
            self._filled += 1
        self._coordinates[newest], self._gradients[newest] = u, gradient
        self._em_steps[newest] = em_step

    def forget(self) -> None:
        """Keep only the newest iterate."""
        self._length = 1

    def imply_gradients(self, information: Information) -> None:
        """Replace each gradient by this information matrix times the iterate's EM step."""
        if isinstance(information, np.ndarray):  # Rows not yet filled are zero, and stay so.
            self._em_steps.dot(information, self._gradients)
        else:
            self._gradients[: self._filled] = information.times(self._em_steps[: self._filled])

    def imply_steps(self, information: Matrix) -> bool:
        """Replace each EM step by the inverse of this matrix times the iterate's gradient.

        It returns False if the matrix is not positive definite, and the steps are then useless.
        """
        _, steps, failure = dposv(information, self._gradients[: self._filled].T)
        self._em_steps[: self._filled] = steps.T
        return not failure

    def direction(self, max_scaling: float, identity_share: float) -> tuple[Vector, int]:
        """The direction at the newest iterate, and the number of secants that went into it.

        With no secant it is EM's step. Otherwise EM's matrix is scaled to fit the newest secant,
        by a factor between 1 and `max_scaling`. So is the identity, of which H₀ takes this share.
        """
        direction = np.empty(self._coordinates.shape[1])
        rows = self._coordinates, self._gradients, self._em_steps
        secants = _two_loops(
            *rows, self._newest, self._length, max_scaling, identity_share, direction
        )
        self._length = secants + 1
        return direction, secants


@kernel
def _two_loops(
    u: Matrix,
    g: Matrix,
    r: Matrix,
    newest: int,
    length: int,
    max_scaling: float,
    identity_share: float,
    direction: Vector,
) -> int:
    """Nocedal's (1980) recursion, from the newest secant back to the first where ℓ was not concave.

    A negative index wraps around the ring. It fills `direction`, and returns the secants used.
    """
    size, secants, em_factor, identity_factor = len(direction), 0, 1.0, 0.0
    q, alphas, curvatures = np.empty(size), np.empty(length), np.empty(length)
    for j in range(size):
        direction[j], q[j] = r[newest, j], g[newest, j]
    for age in range(length - 1):
        new, old = newest - age, newest - age - 1
        s_y, z_y, y_y, s_q = 0.0, 0.0, 0.0, 0.0
        for j in range(size):
            s, y = u[new, j] - u[old, j], g[old, j] - g[new, j]
            s_y += s * y
            z_y += (r[old, j] - r[new, j]) * y
            y_y += y * y
            s_q += s * q[j]
        if not s_y > 0:
            break
        if age == 0:
            em_factor = min(max(s_y / z_y, 1.0), max_scaling)
            identity_factor = identity_share * s_y / y_y
        alphas[age], curvatures[age], secants = s_q / s_y, s_y, age + 1
        for j in range(size):
            direction[j] -= alphas[age] * (r[old, j] - r[new, j])
            q[j] -= alphas[age] * (g[old, j] - g[new, j])
    for j in range(size):
        direction[j] = em_factor * direction[j] + identity_factor * q[j]
    for age in range(secants - 1, -1, -1):
        new, old = newest - age, newest - age - 1
        y_direction = 0.0
        for j in range(size):
            y_direction += (g[old, j] - g[new, j]) * direction[j]
        weight = alphas[age] - y_direction / curvatures[age]
        for j in range(size):
            direction[j] += weight * (u[new, j] - u[old, j])
    return secants
