"""The contents of summary.json, format 1. Reports are built from these and the trace alone."""

import math
from collections.abc import Iterable
from enum import StrEnum
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from emcompare.foundation.arrays import Vector

FORMAT = 1
TRACE_COLUMNS = (
    *("iteration", "loglik", "log_prior", "steplength", "backtracks"),
    *("passes", "seconds", "delta_loglik", "asked"),
)
"""The first releases did not save `asked`, which is then NaN."""
_SAME_START = 1e-8
"""The relative difference in ℓ at a start that rounding error may explain. It is a judgement: far
above the error of a sum, and far below the effect of drawing other random numbers."""

Real = Annotated[float, BeforeValidator(lambda value: float("nan") if value is None else value)]
"""A number that may be undefined: NaN in memory, and null in JSON."""
Passes = int | float
"""A number of passes. It is whole unless the algorithm works on batches of the data."""


def named(names: Iterable[str], values: Vector) -> dict[str, float]:
    return dict(zip(names, values.tolist(), strict=True))


class Kind(StrEnum):
    """What the best point of a problem turned out to be."""

    INTERIOR = "maximum"
    BOUNDARY = "boundary"
    SADDLE = "saddle"
    SINGULAR = "singular"
    UNCHECKED = "unchecked"
    """Stationary, but its second derivatives were not taken."""
    UNCONFIRMED = "unconfirmed"
    """A run met its stopping rule, but continuing from there led to no maximum."""
    UNCONVERGED = "no run converged"


class Outcome(StrEnum):
    """Where a run ended, compared with the best point that any run of its problem found."""

    BEST = "best maximum"
    STATIONARY = "another stationary point"
    SHORT = "stopped short"
    """The stopping rule was met while ℓ could still climb."""
    BUDGET = "budget"
    FAILURE = "failure"


class Saved(BaseModel):
    """A record that is saved as JSON."""

    model_config = ConfigDict(defer_build=True, protected_namespaces=())


class Run(Saved):
    """One algorithm's run from one start, on one replicate."""

    algorithm: str
    label: str
    start: int = 0
    replicate: int = 0
    status: str
    message: str = ""
    outcome: Outcome = Outcome.FAILURE
    iterations: int
    loglik: Real
    log_prior: Real = 0.0
    delta_loglik: Real = float("nan")
    estimate: dict[str, Real]
    evaluations: dict[str, Passes]
    seconds: Real
    """NaN for a run that was reused from a baseline."""
    seconds_sd: float | None = None
    repeats: int = 1
    timed_here: bool = True
    """False if the run was reused from a baseline, which another machine may have made."""
    cost: Passes | None = None
    """The passes that the algorithm itself asked for until Δℓ first fell below `cost_level`."""
    coarse_cost: Passes | None = None
    """The same for `coarse_cost_level`, if the config has one."""
    cost_in_calls: Passes | None = None
    """For a user's separate functions, the calls of them until `cost_level` was reached."""
    fallbacks: int | None = None
    """How often the run left the domain and went back to plain steps. Older results have None."""
    restarts: int | None = None
    """How often a check of convergence moved the run on. Older results have None."""
    fell_back_at: Passes | None = None
    """The passes that the algorithm had asked for at its first fallback."""

    @property
    def objective(self) -> float:
        return self.loglik + self.log_prior

    @property
    def succeeded(self) -> bool:
        return self.outcome is Outcome.BEST

    @property
    def unaided(self) -> bool:
        """Whether every step of the run was the algorithm's own."""
        return not (self.fallbacks or self.restarts)


class Contender(Saved):
    """One entry of a config's `algorithms`."""

    algorithm: str
    label: str
    settings: dict[str, Any]
    identity: str | None = None
    """A digest of its code and settings. A class that was given as a Python object has none."""
    band: float = 0.0
    varied: dict[str, Any] = Field(default_factory=dict)
    """The options that its entry's `grid` set."""
    predicted_rate: float | None = None
    observed_rate: float | None = None


class Start(Saved):
    """One start on one replicate. With an algorithm's identity, it identifies a run."""

    replicate: int
    start: int
    identity: str
    """A digest of the data, the model, the start, the seed, and the rules that end a run."""
    loglik: Real
    """ℓ at the start."""

    def same_as(self, other: "Start") -> bool:
        unknown = math.isnan(self.loglik) and math.isnan(other.loglik)
        close = math.isclose(self.loglik, other.loglik, rel_tol=_SAME_START, abs_tol=_SAME_START)
        return self.identity == other.identity and (close or unknown)


class StandardErrors(Saved):
    method: str
    label: str
    settings: dict[str, Any] = Field(default_factory=dict)
    values: dict[str, Real] = Field(default_factory=dict)
    covariance: list[list[Real]] | None = None
    pre: float | None = None
    pre_estimate: float | None = None
    jacobian_digits: float | None = None
    covariance_digits: float | None = None
    median_increment: float | None = None
    passes: int | None = None
    seconds: float | None = None
    note: str = ""


class Diagnosis(Saved):
    eigenvalues: list[float]
    """Of EM's Jacobian, largest first."""
    scoring_eigenvalues: list[float] | None = None
    """Of J_com⁻¹ I_obs, smallest first."""
    missing_information: dict[str, Real]
    optimal_steplength: Real
    map_curve: list[tuple[Real, Real]] | None = None


class Deviance(Saved):
    g_squared: float
    df: int
    p_value: Real
    """From the χ² distribution, which is a poor guide if there is a `note`."""
    corrected_p_value: Real | None = None
    """Where χ² is poor, but a correction for the sample's size mends it, the p-value after that."""
    note: str = ""
    """Why `p_value` must not be relied on. It is empty if χ² is good enough."""

    @property
    def usable_p_value(self) -> float | None:
        """The p-value that is printed, if any."""
        return self.corrected_p_value if self.note else self.p_value


class Fitted(Saved):
    header: list[str]
    rows: list[list[str | Real]]


class Best(Saved):
    """The best point found for one replicate, refined to full precision."""

    kind: Kind
    note: str = ""
    loglik: Real
    log_prior: Real = 0.0
    estimate: dict[str, Real]
    infinite: dict[str, int] = Field(default_factory=dict)
    """The sign of each infinite estimate, which JSON can only save as null."""

    @model_validator(mode="after")
    def _keep_infinities(self) -> Self:
        self.estimate.update({name: sign * math.inf for name, sign in self.infinite.items()})
        if signs := {n: 1 if x > 0 else -1 for n, x in self.estimate.items() if math.isinf(x)}:
            self.infinite = signs
        return self

    @property
    def objective(self) -> float:
        return self.loglik + self.log_prior


class Case(Saved):
    """One model and source of data, with all the runs on it."""

    name: str
    varied: dict[str, Any] = Field(default_factory=dict)
    """What a grid set for this case."""
    dataset: str
    stand_in: str | None = None
    model: str
    settings: dict[str, Any]
    """The case's config, with the stopping rule in effect."""
    has_prior: bool = False
    observations: float
    dimension: int
    notes: list[str] = Field(default_factory=list)
    truth: dict[str, Real] = Field(default_factory=dict)
    algorithms: list[Contender]
    skipped: dict[str, str] = Field(default_factory=dict)
    starts: list[Start] = Field(default_factory=list)
    maxima: list[Best]
    runs: list[Run]
    em_rate: float | None = None
    diagnosis: Diagnosis | None = None
    standard_errors: list[StandardErrors] = Field(default_factory=list)
    fitted: Fitted | None = None
    deviance: Deviance | None = None
    ranked_by: Literal["passes", "calls"] = "passes"
    """Where a user's functions each make their own E-step, their calls are the real cost."""

    @property
    def best(self) -> Best:
        return self.maxima[0]

    @property
    def repeated(self) -> bool:
        """Whether each algorithm ran more than once, over starts or replicates."""
        return len(self.runs) > len(self.algorithms)

    def own_cost(self, run: Run, coarse: bool = False) -> float | None:
        """The cost by which a run is ranked. It is None for a miss.

        A run that reached the level only after a fallback is a miss, since plain EM helped it
        there. The `coarse` cost is always in passes.
        """
        cost = run.coarse_cost if coarse else run.cost
        if cost is None or (run.fell_back_at is not None and cost > run.fell_back_at):
            return None
        return run.cost_in_calls if self.ranked_by == "calls" and not coarse else cost

    def runs_of(self, label: str) -> list[Run]:
        return [run for run in self.runs if run.label == label]

    def run(self, label: str) -> Run:
        """The first run of the algorithm with this label."""
        return self.runs_of(label)[0]

    def errors(self, label: str) -> StandardErrors:
        return {each.label: each for each in self.standard_errors}[label]


class TraceKey(NamedTuple):
    case: str
    label: str
    start: int
    replicate: int

    @classmethod
    def of(cls, case: Case, run: Run) -> "TraceKey":
        return cls(case.name, run.label, run.start, run.replicate)


class Summary(Saved):
    format: int = FORMAT
    name: str
    title: str
    description: str = ""
    versions: dict[str, str]
    machine: str
    reused_runs: int = 0
    """How many runs were taken from a checkpoint or from a baseline."""
    challengers: list[str] = Field(default_factory=list)
    """The labels of the algorithms that the baseline did not have."""
    notes: list[str] = Field(default_factory=list)
    """What a reader must know about the whole experiment, such as which runs were reused."""
    cases: list[Case]
