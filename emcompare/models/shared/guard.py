"""Stand between the harness and a user's model, so that a slip is named where it happens."""

from collections.abc import Callable
from typing import Any

import numpy as np

from emcompare.errors import InputError
from emcompare.foundation.arrays import Vector
from emcompare.models.base import Model
from emcompare.models.shared.information import Structured
from emcompare.parameters.form import real

_AXES = {
    **dict.fromkeys(("loglik", "log_prior"), 0),
    **dict.fromkeys(("m_step", "px_step", "cm_step", "score", "q_score", "canonical", "report"), 1),
    **{f"{kind}_information": 2 for kind in ("complete", "q", "observed", "fisher")},
    **dict.fromkeys(("e_step", "feasible"), None),
}
"""The methods that take θ, and how many axes the result of each has, if it is numeric."""


def guard(model: Model[Any]) -> None:
    """Give each method its own copy of θ, and check the shape of what it returns."""
    for name, axes in _AXES.items():
        setattr(model, name, _guarded(model, name, getattr(model, name), axes))
    draw, nearby = model.random_start, model.nearby_starts
    vars(model).update(
        random_start=lambda rng: np.atleast_1d(real(draw(rng), "random_start")),
        nearby_starts=lambda theta, rng: map(np.atleast_1d, map(real, nearby(theta.copy(), rng))),
    )
    model.untrusted = True
    if isinstance(model.notes, str):
        model.notes = [model.notes]


def rehearse(model: Model[Any], theta: Vector) -> None:
    """Call the cheap methods once, so that a mistake in one shows before anything runs."""
    for names in (model.parameters, model.reported):
        if isinstance(names, str) or len(set(names)) < len(names):
            raise InputError(f"parameters need a list of distinct names, not {names!r}")
    model.report(model.canonical(theta))
    stats = model.e_step(theta)
    for name in sorted({"m_step", "score", "q_information"} & model.capabilities):
        getattr(model, name)(theta, stats)


def _guarded(
    model: Model[Any], name: str, method: Callable[..., Any], axes: int | None
) -> Callable[..., Any]:
    def call(theta: Vector, *rest: Any) -> Any:
        value = method(theta.copy(), *rest)
        if axes is None or isinstance(value, Structured):
            return value
        shape = (len(model.reported) if name == "report" else len(theta),) * axes
        if np.iscomplexobj(value) and np.imag(value).any():
            raise InputError(f"`{name}` returned complex numbers")
        array = np.array(np.real(value), dtype=float)
        if value is None or array.size != np.prod(shape):
            got = "None" if value is None else f"shape {array.shape}"
            hint = ", one for each name in `reported`" if name == "report" else ""
            wanted = f"shape {shape}{hint}" if axes else "a number"
            raise InputError(f"`{name}` returned {got}, but should return {wanted}")
        return array.reshape(shape) if axes else array.item()

    return call
