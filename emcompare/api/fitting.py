"""Fit a model to one's own data, with no config."""

import os
from collections.abc import Mapping
from typing import Any

from emcompare.api.fit_result import Fit, LatentSource
from emcompare.config.data_source import open_data
from emcompare.datasets.dataset import Dataset
from emcompare.fitting.estimation import estimate, summarise
from emcompare.fitting.request import (
    Numbers,
    Request,
    find_candidates,
    has_errors_option,
    has_option,
)
from emcompare.fitting.selection import Selection, select
from emcompare.foundation import progress as bars
from emcompare.foundation.kernels import available_cores, threads
from emcompare.foundation.settings import as_plain, parse
from emcompare.models.base import Model


def fit(
    data: Any,
    model: str | type[Model[Any]],
    *,
    columns: list[str] | None = None,
    frequency: str | None = None,
    read: Mapping[str, Any] | None = None,
    start: Any = None,
    starts: int | None = None,
    algorithm: str | Mapping[str, Any] | None = None,
    errors: str | Mapping[str, Any] | bool | None = None,
    level: float = 0.95,
    seed: int = 1,
    progress: bool | None = None,
    **options: Any,
) -> Fit:
    """Fit a model by maximum likelihood, with standard errors and confidence intervals.

    Parameters
    ----------
    data : DataFrame, array, mapping of columns, path or str
        The data, the file that holds them, or the name of a bundled dataset.
    model : str or subclass of Model
        The name of a built-in model (see `catalogue`), `"file.py:Name"`, or your own class.
    columns : list of str, optional
        The columns to use. By default, all of them.
    frequency : str, optional
        A column that says how many cases each row stands for.
    read : mapping, optional
        How to read the data, as in `{"delimiter": ";", "categorical": ["site"]}`.
    start : mapping or sequence of float, optional
        The first start, as options of the model's `start` or as θ itself.
    starts : int, optional
        Run exactly this many starts: the first one, and then random ones. By default, `fit`
        searches for the highest maximum if the model tends to have several, or if the first start
        leads to none.
    algorithm : str or mapping, optional
        An algorithm's name, or a mapping of its `name` and its options. By default, the best one
        that the model supports.
    errors : str, mapping or bool, optional
        A method of standard errors, given in the same way. By default the best method is used,
        unless it would take far longer than the fit. True uses it even then. False skips the
        errors, and with them the test for a saddle point.
    level : float, default 0.95
        The confidence level of the intervals.
    seed : int, default 1
        The seed of the random starts. The same seed always gives the same fit.
    progress : bool, optional
        False hides the progress bar, which a terminal shows once a fit has taken a second.
    **options
        The model's own options. If `components` or `factors` is a list or a range, each number is
        fitted, and the one with the lowest BIC is returned.

    Returns
    -------
    Fit
        The estimates, their errors and any warnings. Check its `converged`, because failing to
        reach a maximum raises no exception.

    Raises
    ------
    InputError
        If the data or an argument cannot be used. The message names the cause.

    Examples
    --------
    >>> import emcompare
    >>> fit = emcompare.fit("london_deaths", "poisson_mixture", components=2)
    >>> round(fit.estimates["mean[1]"], 3), round(fit.standard_errors["mean[1]"], 3)
    (1.256, 0.35)

    Let BIC choose the number of components:

    >>> fit = emcompare.fit("london_deaths", "poisson_mixture", components=[1, 2])
    >>> [(row["components"], round(row["bic"], 1)) for row in fit.candidates]
    [(1, 4009.8), (2, 4000.9)]
    """
    numbers = parse(Numbers, as_plain({"starts": starts, "seed": seed, "level": level}))
    dataset, source = open_data(data, {"columns": columns, "frequency": frequency, **(read or {})})
    # A model's own option takes precedence over an argument of the same name.
    if progress is not None and has_option(model, "progress"):
        options, progress = options | {"progress": progress}, None
    if isinstance(errors, str) and has_errors_option(model):
        options, errors = options | {"errors": errors}, None
    candidates = find_candidates(model, options)
    options, start = as_plain(options), as_plain(start)
    request = Request(source, dataset, model, options, start, algorithm, errors, **dict(numbers))

    shown = progress is None or progress
    with threads(available_cores()), bars.progress("fit", "iteration", shown=shown) as advance:
        if candidates:
            selection = select(request, candidates, advance)
        else:
            selection = Selection(estimate(request, request.errors_wanted, advance), [], [])
        with bars.ticking(advance, "standard errors"):
            record = summarise(selection.winner)
    result = Fit.model_construct(**vars(record))
    result.candidates = selection.rows
    result.warnings += selection.warnings
    best = selection.winner.best
    result._fitted = LatentSource(best.model, best.maximum.theta, _index(data, request.data))
    return result


def _index(data: Any, table: Dataset) -> Any:
    """The label of each row of data in memory: a DataFrame's own, or else its place."""
    if isinstance(data, str | os.PathLike | Dataset):
        return None
    return data.index if hasattr(data, "iloc") else range(len(table) + len(table.empty_rows))
