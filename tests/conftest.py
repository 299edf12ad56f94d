import os
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest


@pytest.fixture(scope="session", autouse=True)
def ctrl_c_is_heard():
    """A shell starts its background jobs with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public data sets."""
    folder = os.environ.get("LBMFAST_DATA")
    if not folder:
        pytest.skip("set LBMFAST_DATA to the folder of public data sets")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def house_votes(data_dir):
    """The 1984 House votes, with an unknown vote read as no."""
    lines = (data_dir / "house-votes-84.data").read_text().split()
    return np.array([[vote == "y" for vote in line.split(",")[1:]] for line in lines])


@pytest.fixture
def run_python(tmp_path):
    """Run a script in a new interpreter, and return what it printed."""

    def run(source, **environment):
        command = [sys.executable, "-c", textwrap.dedent(source)]
        done = subprocess.run(
            command, cwd=tmp_path, env=os.environ | environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run
