import pytest

from lbmfast._io import read_with_account


@pytest.fixture
def read(tmp_path):
    """Write text or bytes to a file, and return the matrix and the account read from it."""

    def write_and_read(content, name="table.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_with_account(path, **options)

    return write_and_read
