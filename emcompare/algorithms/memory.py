"""How many secants our own accelerators hold by default."""

FEWEST_SECANTS = 10
"""The usual memory of L-BFGS. With fewer, our accelerators need clearly more passes."""
_MOST_NUMBERS = 2_000_000
"""Secants × parameters. Beyond this, reading the memory at each step takes several milliseconds."""


def affordable_secants(wanted: int, size: int) -> int:
    """The number that is wanted, or for a θ of a very large size, as few as ten."""
    return min(wanted, max(FEWEST_SECANTS, _MOST_NUMBERS // size))
