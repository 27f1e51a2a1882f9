"""Shifted Anderson acceleration, our default for a map whose score is not known."""

from emcompare.algorithms.shifted_anderson.method import ShiftedAnderson

__all__ = ["ShiftedAnderson"]
