"""How sure a ranking is: an interval for each relative cost, and which algorithms are tied.

An algorithm's log relative cost is a mean over cases of a mean over starts (see `costs.ranking`).
Its standard error comes from a bootstrap, and the interval is the estimate plus or minus Student's
t times that error. Percentile intervals would be far too short with the usual two or three starts.

Every algorithm meets the same resamples. So two algorithms are compared by the difference of
their log costs on the cases that both ran, in which the luck that they share cancels.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from emcompare.foundation.arrays import Matrix, Vector
from emcompare.reports.costs import WORST_RATIO, costs_by_start, ranking, ratio
from emcompare.results.schema import Case

LEVEL = 0.95
FEWEST_CASES_RESAMPLED = 5
"""With fewer cases, only the starts are resampled, and an interval speaks of those cases alone.
This is a judgement: two or three cases say so little about others that all algorithms would tie."""

_RESAMPLES = 2000
"""The Monte Carlo error of a standard error is then 1/√(2 × 2000), or 1.6% of it."""
_SEED = 1
_MOST_WEIGHTS = 1_000_000
"""The resamples of a case are drawn in batches of about this many weights, to bound the memory."""
_EQUAL = 1e-9
"""`costs.ranking` rounds to this many digits, so that a smaller difference is no difference."""


@dataclass
class _Stratum:
    """Sums over the cases that ran one set of algorithms.

    Row 0 is for the cases as they were run, and each further row is for one resample.
    """

    labels: tuple[str, ...]
    logs: Matrix
    """The sum of the cases' mean log ratios, with a column for each label."""
    cases: Vector
    """How many cases are in that sum."""
    units: int = 0
    """How many independent starts or replicates the cases have."""


@dataclass(frozen=True)
class Ranking:
    """The algorithms' relative costs, with their bootstrap resamples."""

    costs: dict[str, float]
    """Each label's relative cost, best first."""
    resamples_cases: bool
    _strata: list[_Stratum]

    @property
    def has_intervals(self) -> bool:
        return len(self.costs) > 1 and any(map(self.interval, self.costs))

    def interval(self, label: str) -> tuple[float, float] | None:
        """The interval for a relative cost, or None if there was nothing to resample."""
        mean, margin = self._estimate({label: 1})
        if margin is None:
            return None
        low, high = np.exp(np.clip([mean - margin, mean + margin], 0, math.log(WORST_RATIO)))
        return float(low), float(high)

    def tied(self, first: str, second: str) -> bool:
        """Whether the runs fail to show that the one of lower relative cost is the cheaper.

        The two are compared on the cases that both ran. If there was nothing to resample, the
        costs are taken at face value.
        """
        better, worse = sorted((first, second), key=self.costs.__getitem__)
        gap, margin = self._estimate({worse: 1, better: -1})
        return not gap > (margin or 0.0) + _EQUAL

    def _estimate(self, signs: dict[str, int]) -> tuple[float, float | None]:
        """A signed sum of log relative costs, and the half-width of its interval if it has one."""
        strata = [each for each in self._strata if signs.keys() <= set(each.labels)]
        if not strata:
            return math.nan, None
        sums = np.sum([e.logs @ [signs.get(label, 0) for label in e.labels] for e in strata], 0)
        cases = np.sum([each.cases for each in strata], axis=0)
        means = sums[cases > 0] / cases[cases > 0]
        df = cases[0] - 1 if self.resamples_cases else sum(e.units for e in strata) - cases[0]
        margin = float(stdtrit(df, (1 + LEVEL) / 2) * means[1:].std()) if df else None
        return float(means[0]), margin


def bootstrap_ranking(cases: Sequence[Case]) -> Ranking:
    """Resample the cases, if there are enough, and within each case its starts or replicates."""
    rng, resamples_cases = np.random.default_rng(_SEED), len(cases) >= FEWEST_CASES_RESAMPLED
    # Drawing n − 1 of n makes the variance of a mean unbiased. That is done for the cases if they
    # are resampled, and otherwise for the starts.
    copies = np.ones((_RESAMPLES, len(cases)), dtype=np.int64)
    if resamples_cases:
        copies = rng.multinomial(len(cases) - 1, np.full(len(cases), 1 / len(cases)), _RESAMPLES)
    strata: dict[tuple[str, ...], _Stratum] = {}
    for case, drawn in zip(cases, copies.T, strict=True):
        labels, units = tuple(each.label for each in case.algorithms), _log_ratios(case)
        size = len(units) if resamples_cases else max(len(units) - 1, 1)
        even = np.full(len(units), 1 / len(units))
        batches = np.array_split(drawn, math.ceil(_RESAMPLES * len(units) / _MOST_WEIGHTS))
        resampled = [rng.multinomial(each * size, even) @ units / size for each in batches]
        logs = np.vstack([even @ units, *resampled])
        stratum = strata.setdefault(labels, _Stratum(labels, 0 * logs, np.zeros(len(logs))))
        stratum.logs += logs
        stratum.cases += np.append(1, drawn)
        stratum.units += len(units)
    return Ranking(ranking(cases), resamples_cases, list(strata.values()))


def _log_ratios(case: Case) -> Matrix:
    """Log cost ratios, with a column for each algorithm and a row for each independent unit.

    The unit is a start. With several replicates it is a replicate, whose starts share a sample.
    """
    units: dict[int, list[list[float]]] = defaultdict(list)
    for (replicate, start), paid in costs_by_start(case).items():
        least = min(paid.values())
        row = [ratio(paid.get(each.label, math.inf), least) for each in case.algorithms]
        units[replicate if len(case.maxima) > 1 else start].append(row)
    return np.array([np.log(np.minimum(each, WORST_RATIO)).mean(0) for each in units.values()])
