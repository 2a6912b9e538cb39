import pytest

from fitkit.data import read_table


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as if it were a file."""

    def read(content, labels=(), **options):
        path = tmp_path / "trials.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, options, labels=labels)

    return read
