"""Check a model or an algorithm: a built-in one, a user's own, or the model of a config."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from emcompare.checking.algorithm import check_algorithm
from emcompare.checking.base import CheckResult
from emcompare.checking.model import check_model
from emcompare.config.data_source import open_data
from emcompare.config.plan import load_plan
from emcompare.config.recipes import Recipe, make_start
from emcompare.config.yaml_file import read_yaml
from emcompare.errors import InputError, located
from emcompare.foundation.kernels import threads
from emcompare.foundation.named_files import bundled_configs, user_file
from emcompare.foundation.settings import as_plain
from emcompare.models.base import Model
from emcompare.models.internal import InternalModel
from emcompare.registry import ALGORITHMS, MODELS
from emcompare.solving.stepper import Algorithm


def check(
    model: str | type[Model[Any]] | type[Algorithm],
    data: Any = None,
    *,
    columns: list[str] | None = None,
    frequency: str | None = None,
    read: Mapping[str, Any] | None = None,
    start: Any = None,
    **options: Any,
) -> list[CheckResult]:
    """Look for mistakes in a model's mathematics, or in an algorithm.

    A model's methods are tested against each other. For example, the score must be the gradient of
    the log-likelihood, and the EM map must never lower it. The tests are made at the start, at some
    random starts, and at the maximum. An algorithm is run on a few quick problems of ours.

    Parameters
    ----------
    model : str, or subclass of Model or of Algorithm
        Your own model or algorithm, the name of a built-in one, or the path of a config, whose
        first case's model is then checked.
    data : DataFrame, array, path or name of bundled data, optional
        The data to check it on. A built-in model needs none, since it has an example, and neither
        does a config.
    columns, frequency, read : optional
        Which columns to use, which one holds frequencies, and how to read a file, as in `fit`.
    start : list or dict, optional
        The start, as in `fit`. By default it is the model's own.
    **options
        The options of the model or the algorithm.

    Returns
    -------
    list of CheckResult
        One for each test that applies. Each has `subject` (what was tested), `passed` (True, False,
        or None if it could not be tested) and `detail` (where and how it failed).

    Examples
    --------
    >>> import emcompare
    >>> findings = emcompare.check("poisson_mixture", "london_deaths")
    >>> findings[2].subject
    '`score` is the gradient of `loglik`'
    >>> all(each.passed for each in findings)
    True
    """
    with threads(1):
        if _is_algorithm(model):
            if any(each is not None for each in (data, columns, frequency, start)) or read:
                raise InputError("an algorithm is checked on our problems, so it takes no data")
            return check_algorithm(as_plain(options) | {"name": model})
        if data is None:
            if options or start is not None:
                raise InputError("options and a start apply only together with data")
            return check_model(*_example(model))
        source = open_data(data, {"columns": columns, "frequency": frequency, **(read or {})})[1]
        built = Recipe.of(model, as_plain(options), Path(), start).model(source.samples[0])
        with located("start"):
            return check_model(built, make_start(built, as_plain(start)))


def _is_algorithm(subject: Any) -> bool:
    if isinstance(subject, str) and not user_file(subject):
        return subject in ALGORITHMS.names and subject not in MODELS.names
    found = Recipe.of(subject, {}, Path()).load(ALGORITHMS)
    return isinstance(found, type) and issubclass(found, Algorithm)


def _example(model: Any) -> tuple[InternalModel[Any], Any]:
    """The model and the start of a built-in model's example, or of a config's first case."""
    name = str(model)
    if name in MODELS.built_in:
        examples = read_yaml(bundled_configs()["examples"])
        own = next(case for case in examples["cases"] if _name_of(case["model"]) == name)
        cases = load_plan(examples | {"cases": [own]}).cases
    elif name.endswith((".yaml", ".yml")) or name in bundled_configs():
        cases = load_plan(name).cases
    else:
        Recipe.of(model, {}, Path()).load(MODELS)
        raise InputError(f"{getattr(model, '__name__', name)} needs data to be checked on")
    return cases[0].instances[0].model, cases[0].instances[0].starts[0]


def _name_of(model: str | Mapping[str, Any]) -> str:
    return model if isinstance(model, str) else model["name"]
