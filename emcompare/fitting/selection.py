"""Choose the number of components or factors by BIC."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from emcompare.errors import InputError
from emcompare.fitting.estimation import Estimation, estimate, information_criteria
from emcompare.fitting.request import Candidates, Request
from emcompare.foundation.progress import Advance, ticking
from emcompare.maxima.description import describe


@dataclass(frozen=True)
class _Fitted:
    """One number of components, and its fit."""

    number: int
    estimation: Estimation

    @cached_property
    def loglik(self) -> float:
        return describe(self.estimation.best.model, self.estimation.best.maximum).loglik

    @property
    def bic(self) -> float:
        return information_criteria(self.estimation.best.model, self.loglik)[1]

    @property
    def is_proper(self) -> bool:
        """Whether it ended at a maximum that is not spurious, so that its BIC can be trusted."""
        return self.estimation.best.found and self.estimation.best.ranking.best.proper

    @property
    def preference(self) -> tuple[bool, bool, float]:
        """The least is chosen: a proper maximum, or else a spurious one, with the lowest BIC."""
        bic = self.bic if math.isfinite(self.bic) else math.inf
        return not self.is_proper, not self.estimation.best.found, bic

    @property
    def note(self) -> str:
        """Why it is not proper, or else any reason to think that its maximum is too low."""
        best = self.estimation.best
        if best.ranking.at_best and not best.found:
            return " ".join(best.maximum.notes)
        return next(iter(best.doubts), "")


@dataclass(frozen=True)
class Selection:
    """The winner, a row for every candidate, and what the user should know about the choice."""

    winner: Estimation
    rows: list[dict[str, Any]]
    warnings: list[str]


def select(request: Request, candidates: Candidates, advance: Advance) -> Selection:
    """Fit each number without standard errors, and prepare those of the winner alone."""
    option, fits, refusals = candidates.option, dict[int, _Fitted](), dict[int, InputError]()
    for number in candidates.numbers:
        single = replace(request, options={**request.options, option: number})
        try:
            fits[number] = _Fitted(number, estimate(single, False, advance))
        except InputError as refusal:
            refusals[number] = refusal
            continue
        if "loglik" not in fits[number].estimation.best.model.capabilities:
            raise InputError(f"{option}: BIC needs the log-likelihood, which the model lacks")
    if not fits:
        raise refusals[candidates.numbers[0]]

    # Second derivatives may show that the leader is a saddle point. The next one then leads.
    confirmed: set[int] = set()
    while (leader := min(fits.values(), key=lambda each: each.preference)).number not in confirmed:
        confirmed.add(leader.number)
        with ticking(advance, "second derivatives"):
            best = leader.estimation.best.confirmed_for(request.errors_wanted)
        fits[leader.number] = _Fitted(leader.number, replace(leader.estimation, best=best))

    rows = [
        {"components": number, option: number, "chosen": number == leader.number}
        | (_row(fits[number]) if number in fits else _refused_row(refusals[number]))
        for number in candidates.numbers
    ]
    return Selection(leader.estimation, rows, list(_warnings(candidates, leader, fits)))


def _row(fitted: _Fitted) -> dict[str, Any]:
    best = fitted.estimation.best
    aic, bic = information_criteria(best.model, fitted.loglik)
    numbers = {"loglik": fitted.loglik, "dimension": best.model.dimension, "aic": aic, "bic": bic}
    return numbers | {"converged": best.found, "note": fitted.note}


def _refused_row(refusal: InputError) -> dict[str, Any]:
    numbers = {"loglik": math.nan, "dimension": None, "aic": math.nan, "bic": math.nan}
    return numbers | {"converged": False, "note": f"It could not be fitted: {refusal}."}


def _warnings(candidates: Candidates, winner: _Fitted, fits: dict[int, _Fitted]) -> Iterator[str]:
    option, numbers = candidates
    if not winner.is_proper:
        yield f"No number of {option} led to a proper maximum, so BIC cannot be trusted to choose."
        return
    if passed_over := [str(number) for number, each in fits.items() if each.bic < winner.bic]:
        yield (
            f"BIC is lower with {option} = {', '.join(passed_over)}, but no proper maximum was "
            "found there, so that was not chosen."
        )
    if len(numbers) > 1 and winner.number == numbers[-1]:
        yield f"The best number of {option} is the largest that was tried. More may fit better."
    elif len(numbers) > 1 and winner.number == numbers[0] > 1:
        yield f"The best number of {option} is the smallest that was tried. Fewer may fit better."
