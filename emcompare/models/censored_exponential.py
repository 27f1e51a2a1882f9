"""Exponential survival times, some of them censored on the right."""

import math

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError
from emcompare.foundation.arrays import Matrix, Vector
from emcompare.foundation.settings import Name, Positive, Settings
from emcompare.models.base import Model

_EVENTS = {"1": 1.0, "true": 1.0, "yes": 1.0, "0": 0.0, "false": 0.0, "no": 0.0}


class InverseGamma(Settings):
    """A density for the mean μ proportional to μ^−(shape + 1) · exp(−scale / μ)."""

    shape: Positive
    scale: Positive


class CensoredExponential(Model[float]):
    """Exponential times with mean μ. The complete data add what remained of each censored time.

    `event` is 1 for an observed time, as in survival software; Zhang (2025) has it the other way.
    A pass yields the expected total time.
    """

    parameters = ("mean",)

    def __init__(
        self,
        data: Dataset,
        time: Name = "time",
        event: Name = "event",
        prior: InverseGamma | None = None,
    ) -> None:
        super().__init__(data)
        self._times, (codes, levels) = data.numbers(time), data.factor(event)
        data.require(self._times >= 0, time, "a time cannot be negative")
        self._events = np.array([_EVENTS.get(each.lower(), -1) for each in [*levels, ""]])[codes]
        data.require(self._events >= 0, event, "it should be 1 (observed) or 0 (censored)")
        self._cases, self._observed = float(data.weights.sum()), float(data.weights @ self._events)
        self._censored = self._cases - self._observed
        self._exposure = float(data.weights @ self._times)
        if not self._exposure:
            raise InputError(f"{data.source}: every time in column {time!r} is zero")
        if not (self._observed or prior):
            raise InputError(
                f"{data.source}: column {event!r} marks every time as censored, so the mean has "
                "no finite estimate without a prior"
            )
        self.prior = prior
        self._prior_events = prior.shape + 1 if prior else 0.0
        self._prior_time = prior.scale if prior else 0.0

    def start(self, mean: Positive | None = None) -> Vector:
        """By default, the mean of the times as if none were censored."""
        return np.array([mean or self._exposure / self._cases])

    def random_start(self, rng: np.random.Generator) -> Vector:
        return self.start() * rng.lognormal()

    def feasible(self, theta: Vector) -> bool:
        return theta[0] > 0

    def e_step(self, theta: Vector) -> float:
        return self._exposure + self._censored * theta[0]

    def mc_e_step(self, theta: Vector, draws: int, rng: np.random.Generator) -> float:
        """Only the simulated excess is added: Zhang (2025) counts the censored times twice.

        The excesses are exponential, so their sum is drawn as one gamma variable.
        """
        return self._exposure + rng.gamma(self._censored * draws, theta[0]) / draws

    def loglik(self, theta: Vector, stats: float) -> float:
        return -self._observed * math.log(theta[0]) - self._exposure / theta[0]

    def log_prior(self, theta: Vector) -> float:
        return -self._prior_events * math.log(theta[0]) - self._prior_time / theta[0]

    def m_step(self, theta: Vector, stats: float) -> Vector:
        return np.array([(stats + self._prior_time) / (self._cases + self._prior_events)])

    def score(self, theta: Vector, stats: float) -> Vector:
        events, time = self._observed + self._prior_events, self._exposure + self._prior_time
        return (time / theta - events) / theta

    def q_score(self, theta: Vector, stats: float) -> Vector:
        return ((stats + self._prior_time) / theta - self._cases - self._prior_events) / theta

    def complete_information(self, theta: Vector) -> Matrix:
        return np.array([(self._cases + self._prior_events) / theta**2])

    def q_information(self, theta: Vector, stats: float) -> Matrix:
        return self._curvature(theta, self._cases, stats)

    def observed_information(self, theta: Vector, stats: float) -> Matrix:
        return self._curvature(theta, self._observed, self._exposure)

    def row_scores(self, theta: Vector) -> tuple[Matrix, Vector]:
        return ((self._times / theta - self._events) / theta)[:, None], self.data.weights

    def _curvature(self, theta: Vector, events: float, time: float) -> Matrix:
        events, time = events + self._prior_events, time + self._prior_time
        return np.array([(2 * time / theta - events) / theta**2])
