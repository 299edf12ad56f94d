import argparse

import pytest

from lbmfast._cli.reading_flags import add_reader_arguments, reader_options, with_merge_joined
from lbmfast._io import read_with_log


@pytest.fixture
def read(tmp_path):
    """Write text or bytes to a file, and return the matrix and the log read from it."""

    def write_and_read(content, name="table.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_with_log(path, **options)

    return write_and_read


@pytest.fixture
def parse():
    """Turn a command's words into the reader's options."""
    parser = argparse.ArgumentParser()
    add_reader_arguments(parser)
    return lambda *words: reader_options(parser.parse_args(with_merge_joined(words)))
