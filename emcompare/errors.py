"""The error for bad input, and the means to say where it lies and what was probably meant."""

import difflib
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

_MOST_NAMES_LISTED = 30


class InputError(Exception):
    """Something that you gave cannot be used. The message names the cause.

    Examples
    --------
    >>> import emcompare
    >>> try:
    ...     emcompare.accelerate(abs, [0.2, 0.2], constraints="simplex")
    ... except emcompare.InputError as error:
    ...     print(error)
    start: theta, a simplex, should sum to 1, not 0.4
    """


class NotReal(InputError):
    """Complex numbers were given, or were returned by a user's function."""


class Infeasible(ArithmeticError):
    """The model cannot be evaluated at this θ."""


class Interrupted(Exception):
    """A study lost one of its workers. The runs that had finished are saved in its `out` folder.

    Examples
    --------
    >>> import tempfile
    >>> import emcompare
    >>> config = {"dataset": "apple_crop", "model": "normal", "algorithms": ["em"]}
    >>> with tempfile.TemporaryDirectory() as out:
    ...     try:
    ...         results = emcompare.run(config, out)
    ...     except emcompare.Interrupted:
    ...         results = emcompare.run(config, out, resume=True)
    >>> len(results.runs())
    1
    """


@contextmanager
def located(where: str) -> Iterator[None]:
    """Put `where` (a file, a case, a key) before the message of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{where}: {error}" if where else str(error)) from error.__cause__


def unknown(kind: str, name: object, valid: Iterable[str]) -> str:
    """Say that `name` is no `kind`, with the nearest valid name and the others."""
    names = list(valid)
    if not names:
        return f"unknown {kind} {name!r}; there are none to choose from here"
    folded = {each.casefold(): each for each in names}
    nearest = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    guess = f"; did you mean {folded[nearest[0]]!r}?" if nearest else "."
    more = ", ..." if len(names) > _MOST_NAMES_LISTED else ""
    return f"unknown {kind} {name!r}{guess} Valid: {', '.join(names[:_MOST_NAMES_LISTED])}{more}"


def describe_failure(error: BaseException) -> str:
    """An exception from a user's code, with the innermost line of that code."""
    if isinstance(error, InputError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    own = [
        frame
        for frame in frames
        if "site-packages" not in frame.filename
        and not frame.filename.startswith("<")
        and not Path(frame.filename).is_relative_to(Path(__file__).parent)
    ]
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"
