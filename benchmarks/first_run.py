"""What a newcomer waits for, beside an earlier revision: ``python -m benchmarks.first_run REV``.

From an empty cache, each side runs the demo and then a first simulation.
"""

import argparse
import compileall
import io
import shutil
import statistics
import subprocess
import tarfile
import tempfile
from functools import partial
from pathlib import Path

from .processes import first_run_seconds
from .tables import print_header, print_row

ROOT = Path(__file__).resolve().parents[1]


def unpack(revision, folder):
    command = ["git", "-C", ROOT, "archive", revision, "lbmfast"]
    archive = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("revision", help="a commit or a tag; aaf66b7 is 0.1.1")
    parser.add_argument("--rounds", type=int, default=3, help="the medians are of so many")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as earlier, tempfile.TemporaryDirectory() as present:
        unpack(arguments.revision, earlier)
        shutil.copytree(ROOT / "lbmfast", Path(present, "lbmfast"))
        for path in earlier, present:
            compileall.compile_dir(path, quiet=1)  # As pip does.
        sides = [partial(first_run_seconds, PYTHONPATH=path) for path in (earlier, present)]
        rounds = [[side() for side in sides] for _ in range(arguments.rounds)]
    print_header("Empty cache", f"{arguments.revision}, s", "Now, s", "Times faster")
    for name in rounds[0][0]:
        then, now = (statistics.median(times[side][name] for times in rounds) for side in (0, 1))
        print_row(name, f"{then:.1f}", f"{now:.1f}", f"{then / now:.2f}")


if __name__ == "__main__":
    main()
