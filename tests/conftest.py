import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public data sets."""
    folder = os.environ.get("LBMFAST_DATA")
    if not folder:
        pytest.skip("set LBMFAST_DATA to the folder of public data sets")
    return Path(folder).resolve()
