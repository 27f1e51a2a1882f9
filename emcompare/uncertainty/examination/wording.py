"""What to tell the user about a maximum that is on a boundary, or is not determined."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from emcompare.foundation.arrays import Mask

_SMALLEST_FAMILY = 3


def listed(names: Sequence[str], most: int = 8) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def on_the_boundary(edges: Sequence[str]) -> str:
    return f"The maximum is on the boundary: {listed(edges)}."


def explain(reported: Sequence[str], edges: Sequence[str], bound: Mask, flat: Mask) -> str:
    """Why the values that are `bound` by the edges, and those that are `flat`, have no errors."""
    sentences = [on_the_boundary(edges)] if edges else []
    if bound.any():
        sentences.append(f"So there is no standard error for {_names(reported, bound)}.")
    if edges and not (bound | flat).all():
        sentences.append(f"The {'other ' if bound.any() else ''}errors take that as known.")
    if flat.any():
        sentences.append(
            f"There is no standard error for {_names(reported, flat)}, which the data do not "
            "determine: the information is singular."
        )
    return " ".join(sentences)


def mention(reported: Sequence[str], edges: Sequence[str], bound: Mask, flat: Mask) -> str:
    """The same facts, for a reader who asked for no errors."""
    undetermined = f"The data do not determine {_names(reported, flat)}." if flat.any() else ""
    return f"{on_the_boundary(edges) if edges else ''} {undetermined}".strip()


def _names(reported: Sequence[str], chosen: Mask) -> str:
    """The chosen names, with `loading[...]` for the whole of a family."""
    families = [name.partition("[")[0] for name in reported]
    places = np.flatnonzero(chosen).tolist()
    sizes, counts = Counter(families), Counter(families[j] for j in places)
    whole = {each for each, count in counts.items() if count == sizes[each] >= _SMALLEST_FAMILY}
    names = (f"{families[j]}[...]" if families[j] in whole else reported[j] for j in places)
    return listed(list(dict.fromkeys(names)))
