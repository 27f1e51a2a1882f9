"""The result of `fit`: its numbers, its printed form, and the latent values of the data."""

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
class LatentSource:
    """The model behind a fit. It plays no part in comparing fits, and is not pickled with one."""

    model: InternalModel[Any] | None = field(default=None, compare=False)
    theta: Vector | None = field(default=None, compare=False)
    index: Any = field(default=None, compare=False)
    """For data in memory, the label of each row."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return LatentSource, ()


class Fit(FitRecord):
    """A fitted model, as `fit` returns it. Printing it gives what `emcompare fit` shows.

    Attributes
    ----------
    converged : bool
        Whether a run converged to the point reported, and nothing shows that it is no maximum.
    warnings : list of str
        Everything that you should know before using the numbers.
    parameters : dict
        For each name: `estimate`, `standard_error`, the ends `lower` and `upper` of its interval
        at the confidence `level`, and the `scale` on which that was formed. NaN means no value.
    estimates, standard_errors : dict of float
        Those two numbers alone, by name.
    covariance : list of list of float, or None
        The covariance matrix of the estimates. It is kept for up to 500 parameters.
    loglik, aic, bic : float
        The log-likelihood with all its constants, and the two criteria, for which lower is better.
    dimension : int
        The number of free parameters.
    rows, observations, groups
        The rows read, the independent cases used (the n of BIC), and the number of groups or
        series if the model has them. `group_noun` says what those are called.
    deviance
        `g_squared`, `df` and `p_value` against the saturated model, or None if there is no test.
    fitted_table
        For a nonparametric model, the `header` and `rows` of the estimate's support.
    candidates : list of dict
        If several numbers of components or factors were compared, a row for each.
    algorithm, iterations, starts, starts_at_best, error_method
        How the fit was computed.
    config : dict
        A config for `run` that repeats the fit. For data in memory, it lacks their `dataset`.

    Examples
    --------
    >>> import emcompare
    >>> fit = emcompare.fit({"x": [1, 2, 3, 4, 5], "y": [2, 5, 5, 8, None]}, "normal")
    >>> fit.converged, round(fit.estimates["mean[y]"], 2)
    (True, 5.9)
    >>> list(fit.to_frame().columns)
    ['estimate', 'standard_error', 'lower', 'upper']
    """

    _fitted: LatentSource = PrivateAttr(default_factory=LatentSource)

    def latent(self) -> "pd.DataFrame":
        """What the E-step infers at the estimate, such as class probabilities or missing values.

        Returns
        -------
        DataFrame
            For most models, a row for each row of the data, with NaN for one that was left out.

        Examples
        --------
        >>> import emcompare
        >>> fit = emcompare.fit({"x": [1, 2, 3, 4, 5], "y": [2, 5, 5, 8, None]}, "normal")
        >>> fit.latent()["y"].round(2).tolist()
        [2.0, 5.0, 5.0, 8.0, 9.5]
        """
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
        if index is None:
            return frame
        if len(frame) == len(model.data) < len(index):  # Empty rows were skipped.
            places = np.delete(np.arange(len(index)), np.array(model.data.empty_rows) - 1)
            frame = frame.set_axis(places).reindex(range(len(index)))
        return frame.set_axis(index) if len(index) == len(frame) else frame

    def __str__(self) -> str:
        from emcompare.reports.fit import fit_text

        return fit_text(self)
