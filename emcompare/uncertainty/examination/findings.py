"""What the examination of a maximum found, as values. `wording.py` puts them into words."""

from enum import Enum, auto
from typing import Any, NamedTuple


class Code(Enum):
    """The kinds of finding. Each says what its `details` hold, if anything."""

    ON_BOUNDARY = auto()
    """The maximum is on the boundary. Details: a phrase for each binding bound, the names of the
    reported values that those bounds fix, and whether any other value has a standard error."""
    UNDETERMINED = auto()
    """ℓ is flat in some directions. Details: the names of the reported values that change along
    them, and the model's own explanation or None."""
    SADDLE = auto()
    """The point is no maximum. Details: the name of a parameter along which ℓ rises."""

    # Each of these leaves a maximum with no standard errors at all.
    UNDECLARED_JOINT_BOUND = auto()
    """A binding bound involves several parameters, and the model does not declare it."""
    ILL_CONDITIONED = auto()
    """Rounding error leaves the information with no positive definite inverse."""
    LOW_PRECISION = auto()
    """The user's functions work in too low a precision to be differentiated. Details: its name."""
    TOO_MANY_PARAMETERS = auto()
    """Details: the number of parameters, and the limit."""
    TOO_MANY_PASSES = auto()
    """Details: the passes that a numerical information needs."""
    COSTLIER_THAN_FIT = auto()
    """Nobody asked for the errors, and they would dwarf the fit. Details: the parameters' count."""
    FAILED = auto()
    """The model raised an exception. Details: its description."""

    # These are found by the search for the maximum, which then has nothing to examine.
    CARRIED_ON = auto()
    """No run converged, but another algorithm led from the end of one to a maximum."""
    UNCONFIRMED = auto()
    """A run met its stopping rule at no maximum. Details: why carrying it on failed, if known."""
    NO_MAXIMUM = auto()
    """No run converged, and none could be carried on to a maximum."""


class Finding(NamedTuple):
    """One fact about a maximum that its user should be told."""

    code: Code
    details: tuple[Any, ...] = ()


class SaddlePoint(Exception):
    """Ends an examination that has found ℓ to rise along the parameter named in the message."""


class IllConditioned(Exception):
    """Ends an examination whose information has no positive definite inverse."""
