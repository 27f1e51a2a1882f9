"""A fit as users hold it: its numbers, its printed form, and what it knows of their rows."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import PrivateAttr

from emcompare.errors import InputError
from emcompare.foundation.arrays import Vector
from emcompare.models.internal import InternalModel
from emcompare.results.fit import FitRecord

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Fitted:
    """The model behind a fit. It plays no part in comparing fits, and is not pickled with one."""

    model: InternalModel[Any] | None = field(default=None, compare=False)
    theta: Vector | None = field(default=None, compare=False)
    index: Any = field(default=None, compare=False)
    """That of the user's DataFrame."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Fitted, ()


class Fit(FitRecord):
    """A fitted model. Printing it gives the table that `emcompare fit` shows."""

    _fitted: Fitted = PrivateAttr(default_factory=Fitted)

    def latent(self) -> "pd.DataFrame":
        """What the E-step knows at the estimate: for most models, a row for each row of data."""
        import pandas as pd

        model, theta, index = self._fitted.model, self._fitted.theta, self._fitted.index
        if not self.parameters:
            raise InputError("the fit found no maximum, so nothing is known of the latent values")
        if model is None or theta is None:
            raise InputError("a copied fit no longer has its data; call `latent` on the original")
        with np.errstate(all="ignore"):
            columns = model.latent_columns(theta)
        if columns is None:
            raise InputError(
                f"the {self.model} model has no latent values to show; a model of your own gives "
                "them by `latent_columns`"
            )
        frame = pd.DataFrame(dict(columns))
        by_row = index is not None and len(index) == len(frame)
        return frame.set_axis(index) if by_row else frame

    def __str__(self) -> str:
        from emcompare.reports.fit import fit_text

        return fit_text(self)
