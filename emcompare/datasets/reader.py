"""Read a data file as people really save it."""

import csv
from pathlib import Path

import numpy as np

from emcompare.datasets.dataset import Dataset
from emcompare.datasets.options import ReadOptions

__all__ = ["ReadOptions", "read_file"]

_DETECT = ReadOptions()


def read_file(path: Path, options: ReadOptions = _DETECT) -> Dataset:
    """The table in a file."""
    names, *rows = csv.reader(path.read_text().splitlines())
    columns = {}
    for name, texts in zip(names, zip(*rows, strict=True), strict=True):
        cells = [None if text in ("", "NA") else text for text in texts]
        try:
            columns[name] = np.array(cells, dtype=float)
        except ValueError:
            columns[name] = np.array(cells, dtype=object)
    return Dataset(columns, path.name, row_numbers=np.arange(2, len(rows) + 2))
