"""Products with a matrix of zeros and ones, in which the ones of each row are consecutive."""

import numpy as np

from emcompare.foundation.arrays import Indices, Vector


class Ranges:
    """n ranges among m places, each from one of `firsts` up to and including one of `lasts`.

    Sums over them take O(n + m log m) operations, with no subtraction. A difference of cumulative
    sums would be quicker, but would lose a small sum beside large ones. So we use a disjoint sparse
    table: its level k cuts the places into blocks of 2ᵏ⁺¹, and holds cumulative sums outwards from
    the middle of each block. Every range straddles one such middle, and so is the sum of two
    entries of the table.
    """

    def __init__(self, firsts: Indices, lasts: Indices, size: int) -> None:
        self.firsts, self.lasts = firsts, lasts
        self._size, levels = size, np.arange(size.bit_length())[:, None]
        places, halves = np.arange(1 << len(levels)), 1 << levels
        self._outwards = np.where(places & halves, places, places ^ (halves - 1))
        """By level, the places with each left half reversed: a permutation that undoes itself."""
        self._entries = self._outwards + levels * len(places)
        level = np.frexp((firsts ^ lasts) | 1)[1] - 1
        # A range of one place takes its second entry from the padding, which is zero.
        ends = np.array([firsts, np.where(firsts == lasts, size, lasts)])
        self._ends = self._entries[level, ends]

    def sums(self, values: Vector) -> Vector:
        """For each range, the sum of the values at its places."""
        table = np.append(values, 0.0).take(self._outwards, mode="clip")
        for level in range(1, len(table)):
            halves = table[level].reshape(-1, 1 << level)
            np.add.accumulate(halves, axis=1, out=halves)
        return table.take(self._ends).sum(axis=0)

    def covering_sums(self, values: Vector) -> Vector:
        """For each place, the sum of the values of the ranges that cover it."""
        table = np.bincount(self._ends.ravel(), np.append(values, values), self._entries.size)
        for level, row in enumerate(table.reshape(self._entries.shape)[1:], start=1):
            inwards = row.reshape(-1, 1 << level)[:, ::-1]
            np.add.accumulate(inwards, axis=1, out=inwards)
        return table.take(self._entries).sum(axis=0)[: self._size]
