"""The rows of a mixed model: chosen, screened, and put in standard coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
from scipy.linalg import solve_triangular

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Indices, Matrix
from emcompare.models.linear_mixed.groups import Groups
from emcompare.models.shared.grouping import Grouping
from emcompare.models.shared.regression import (
    expand_predictors,
    resolve_predictors,
    screen_predictors,
    screen_regression,
)
from emcompare.models.shared.screening import left_out, require_rows
from emcompare.parameters.symmetric import triangle

_CONFOUNDED = 1e-10
"""σ² is confounded with D if D leaves less than this share of the information on σ².

The share is zero but for rounding error, which the normal equations magnify, or else far larger.
"""
_EXACT_FIT = 1e-22
"""A standardised variance within groups that counts as zero: residuals of 1e-11 are rounding."""


@dataclass(frozen=True, eq=False)
class GroupSample(Dataset):
    """A bootstrap sample of groups.

    Frequencies cannot describe it, because here a row's frequency repeats it within its group.
    """

    copies: Indices | None = None
    """How many times each group was drawn."""


class Design:
    """X and Z with orthogonal columns of unit variance, and y as its standardised residual on X.

    So no digits are lost to the origins or the units of the columns. The coordinates are the
    same in every bootstrap sample.
    """

    def __init__(
        self,
        data: Dataset,
        response: str,
        group: str,
        predictors: Sequence[str] | None,
        slopes: Sequence[str],
    ) -> None:
        self._data, self.response, self.group = data, data.resolve(response), data.resolve(group)
        if predictors is None:
            predictors = [name for name in data.names if name not in (self.response, self.group)]
        predictors = resolve_predictors(data, "predictors", predictors, [self.response])
        slopes = resolve_predictors(data, "slopes", slopes, [self.response])
        if self.group in (self.response, *predictors, *slopes):
            raise InputError(
                f"group: column {self.group!r} cannot also be the response, a predictor or a slope"
            )
        y, (codes, levels) = data.numbers(self.response, missing=True), data.factor(self.group)
        used = ~np.isnan(y) & (codes >= 0) & data.filled([*predictors, *slopes])
        self.notes = left_out(int(np.sum(~used)), "with a missing response, predictor or group")
        used &= data.weights > 0
        present, codes = np.unique(codes[used], return_inverse=True)
        self.levels = [levels[each] for each in present.tolist()]
        if len(present) < 2:
            found = f"a single group, {self.levels[0]!r}" if self.levels else "no complete row"
            raise InputError(
                f"{data.source}: column {self.group!r} has {found}, and a variance between "
                "groups needs at least two"
            )
        self.predictors, x = expand_predictors(data, predictors, used)
        self.slopes, z = expand_predictors(data, slopes, used)
        x, z, y, weights = x[used], z[used], y[used], data.weights[used]
        require_rows(data, weights.sum(), x.shape[1] + 3, "this mixed model")
        screen_regression(data, self.response, self.predictors, x, y, weights)
        self._require_varying_slopes(z, codes)
        screen_predictors(data, self.slopes, z, weights)
        row_codes = np.full(len(data), -1)
        row_codes[used] = codes
        self._grouping = Grouping(row_codes, np.ones(len(present)))

        fixed, back = _orthogonalise(np.column_stack([x, y]))
        random, back_random = _orthogonalise(z)
        self.unit = 1 / back[-1, -1]
        """The response's unit: the standard deviation of its residuals from least squares."""
        self.origin = -self.unit * back[:-1, -1]
        self.fixed_map, self.random_map = self.unit * back[:-1, :-1], self.unit * back_random
        """In the user's terms, β is `origin + fixed_map @ β`, and b is `random_map @ b`."""
        columns, rows = np.vstack([random, fixed]), np.arange(len(y))
        if isinstance(data, GroupSample) and data.copies is not None:
            rows, codes = _repeat(codes, data.copies)
        self.groups = Groups(columns.take(rows, axis=1), len(random), codes, weights[rows])
        self._require_residual_variance()

    def resample(self, rng: np.random.Generator) -> Dataset:
        """Whole groups, drawn with replacement. The rows and their labels stay as they are."""
        same = {each.name: getattr(self._data, each.name) for each in fields(Dataset)}
        return GroupSample(**same, copies=self._grouping.draw(rng))

    def _require_varying_slopes(self, slopes: Matrix, codes: Indices) -> None:
        member = np.empty(len(self.levels), dtype=np.intp)
        member[codes] = np.arange(len(codes))
        for name, column in zip(self.slopes, slopes.T, strict=True):
            if np.array_equal(column, column[member[codes]]):
                raise InputError(
                    f"slopes: {name!r} does not vary within any group of {self.group!r}, so no "
                    "group has a slope of its own; keep it among the `predictors` alone"
                )

    def _require_residual_variance(self) -> None:
        """Refuse data in which the errors' variance σ² is not identified, or is zero."""
        source, groups = self._data.source, self.groups
        if groups.spare < 1 and _is_confounded(groups):
            remedy = "use fewer `slopes`" if self.slopes else "check that `group` is the right one"
            alike = ", and the slopes' values differ too little between groups" * bool(self.slopes)
            raise InputError(
                f"{source}: no group of {self.group!r} has more rows than random effects "
                f"({groups.effects}){alike}, so the random effects cannot be told from the "
                f"errors; {remedy}"
            )
        if groups.spare >= 1 and groups.within_variance() < _EXACT_FIT:
            raise InputError(
                f"{source}: within each group of {self.group!r}, the response {self.response!r} "
                "is fitted exactly, so there is no error whose variance could be estimated, and "
                "the likelihood has no maximum"
            )


def _is_confounded(groups: Groups) -> bool:
    """Whether one change of D can stand in for a change of σ² in every group's V = ZDZᵀ + σ²I.

    It can if ZΔZᵀ = I in all groups for some symmetric Δ, as when each has two visits at the same
    two times. So the identity matrices are regressed on the ZΔZᵀ, and the residual is examined.
    """
    shape, products = triangle(groups.effects), groups.products[:, : groups.effects].T
    normal, cross = shape.trace_form(products, products), shape.pack_gradient(products.sum(axis=0))
    total = groups.cases - groups.spare
    explained = cross @ np.linalg.lstsq(normal, cross, rcond=None)[0]
    return bool(total - explained < _CONFOUNDED * total)


def _orthogonalise(values: Matrix) -> tuple[Matrix, Matrix]:
    """As rows, the orthogonal columns of (1, values) · T; and that upper triangular T."""
    centres = values.mean(axis=0)
    centred = np.column_stack([np.ones(len(values)), values - centres])
    factor = np.linalg.qr(centred, mode="r") / np.sqrt(len(values))
    factor *= np.sign(factor.diagonal())[:, None]
    back = solve_triangular(factor, np.eye(len(factor)))
    columns = back.T @ centred.T
    back[0] -= centres @ back[1:]
    return columns, back


def _repeat(codes: Indices, copies: Indices) -> tuple[Indices, Indices]:
    """The rows of every copy of every group, and a code for each copy."""
    times = copies[codes]
    rows = np.repeat(np.arange(len(codes)), times)
    copy = np.arange(len(rows)) - (times.cumsum() - times)[rows]
    return rows, (copies.cumsum() - copies)[codes[rows]] + copy
