"""Exponential survival times, some of them censored on the right."""

import math

import numpy as np

from emcompare.datasets.cells import fold, spell
from emcompare.datasets.dataset import Dataset
from emcompare.errors import InputError, unknown
from emcompare.foundation.arrays import Indices, Matrix, Vector
from emcompare.foundation.settings import Name, Positive, Settings
from emcompare.models.internal import InternalModel
from emcompare.parameters.blocks import Block
from emcompare.parameters.structure import Structure

_USUAL_CODES = {"1": "1", "true": "1", "yes": "1", "0": "0", "false": "0", "no": "0"}


class InverseGamma(Settings):
    """A density for the mean μ proportional to μ^−(shape + 1) · exp(−scale / μ)."""

    shape: Positive
    scale: Positive


class CensoredExponential(InternalModel[float]):
    """Exponential times with mean μ. The complete data add what remained of each censored time.

    `observed` is the value of `event` that marks an observed time, and any other marks a censored
    one. Without it, `event` is 1 or 0 as in survival software; Zhang (2025) has it the other way.
    A pass yields the expected total time.
    """

    structure = Structure(Block("mean", (), "positive", strict=True))
    rows_swept = 1

    def __init__(
        self,
        data: Dataset,
        time: Name = "time",
        event: Name = "event",
        prior: InverseGamma | None = None,
        observed: Name | bool | None = None,
    ) -> None:
        super().__init__(data)
        self._times, self._weights = data.numbers(time), data.weights
        data.require(self._times >= 0, time, "a time cannot be negative")
        self._events, self.notes = _read_events(data, event, observed)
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

    def e_step(self, theta: Vector) -> float:
        return self._exposure + self._censored * theta[0]

    def mc_e_step(self, theta: Vector, draws: int, rng: np.random.Generator) -> float:
        """Only the simulated excess is added: Zhang (2025) counts the censored times twice.

        The excesses are exponential, so their sum is drawn as one gamma variable.
        """
        return self._exposure + rng.gamma(self._censored * draws, theta[0]) / draws

    def batch_statistics(self, theta: Vector, units: Indices) -> Vector:
        """The expected total time."""
        times = self._times[units] + (1 - self._events[units]) * theta[0]
        return np.array([self._weights[units] @ times])

    def batch_m_step(self, statistics: Vector) -> Vector:
        return (statistics + self._prior_time) / (self._cases + self._prior_events)

    def loglik(self, theta: Vector, stats: float) -> float:
        return -self._observed * math.log(theta[0]) - self._exposure / theta[0]

    def log_prior(self, theta: Vector) -> float:
        return -self._prior_events * math.log(theta[0]) - self._prior_time / theta[0]

    def m_step(self, theta: Vector, stats: float) -> Vector:
        return self.batch_m_step(np.array([stats]))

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

    def latent_columns(self, theta: Vector) -> dict[str, Vector]:
        """The exponential has no memory, so a censored time is expected to last μ longer."""
        return {"expected_time": self._times + (1 - self._events) * theta[0]}

    def _curvature(self, theta: Vector, events: float, time: float) -> Matrix:
        events, time = events + self._prior_events, time + self._prior_time
        return np.array([(2 * time / theta - events) / theta**2])


def _read_events(
    data: Dataset, event: str, observed: str | bool | None
) -> tuple[Vector, list[str]]:
    """1 for each observed time and 0 for each censored one, and any note on the coding."""
    codes, levels = data.labels(event)
    data.require(codes >= 0, event, "this model needs a value here")
    meanings = np.array([_meaning(level) for level in levels])
    if observed is None:
        data.require(
            np.isin(meanings, ["0", "1"])[codes],
            event,
            "it should be 1 (observed) or 0 (censored); for any other coding, set `observed` to "
            f"the value that marks an observed time (the column has {', '.join(levels[:6])})",
        )
        return (meanings == "1")[codes].astype(float), []
    marked = meanings == _meaning(str(observed))
    if not marked.any():
        fault = unknown(f"value of {event!r}", observed, levels)
        raise InputError(f"{data.source}: observed: {fault}")
    others = ", ".join(np.array(levels)[~marked][:6])
    notes = [f"Took a time as censored where {event!r} is any of {others}."]
    return marked[codes].astype(float), notes if np.sum(~marked) > 1 else []


def _meaning(level: str) -> str:
    """A level in a standard spelling: lower case, with 2 for 2.0, and 1 for TRUE or yes."""
    try:
        return spell(float(level))
    except ValueError:
        return _USUAL_CODES.get(fold(level), fold(level))
