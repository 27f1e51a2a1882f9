import pytest

from emcompare.datasets.files.reader import ReadOptions, read_file


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as data.csv, and read it with the given options."""

    def save_and_read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_file(path, ReadOptions(**options))

    return save_and_read


@pytest.fixture
def cells():
    """A Dataset's columns as lists, with None for a missing cell."""
    return lambda data: {
        name: [None if cell != cell else cell for cell in column.tolist()]
        for name, column in data.columns.items()
    }
