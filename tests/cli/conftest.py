import csv
import json
from dataclasses import dataclass

import numpy as np
import pytest

from lbmfast._cli import main


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def text(self):
        """Standard output without its line breaks and alignment."""
        return " ".join(self.out.split())

    @property
    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=refuse)

    def error(self, status=2):
        """The one line of a failure."""
        assert (self.status, self.out) == (status, "")
        (line,) = self.err.splitlines()
        assert line.startswith("lbmfast: error: ")
        return line


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder. The first argument is split at its spaces."""
    monkeypatch.chdir(tmp_path)

    def run(words, *more):
        capsys.readouterr()
        status = main([*words.split(), *map(str, more)])
        out, err = capsys.readouterr()
        lines = [line for line in err.splitlines(keepends=True) if "is compiling" not in line]
        return Run(status, out, "".join(lines))

    return run


@pytest.fixture
def counts():
    """Three row clusters and two column clusters, interleaved."""
    rates = np.array([[4, 12], [11, 5], [18, 18]])
    return np.random.default_rng(0).poisson(np.tile(rates, (12, 12))).astype(float)


@pytest.fixture
def save(tmp_path):
    def save(values, names=None, file="table.csv"):
        names = names or [f"plant {i}" for i in range(len(values))]
        with open(tmp_path / file, "w", newline="", encoding="utf-8") as stream:
            writer = csv.writer(stream)
            writer.writerow(["species", *(f"site {j}" for j in range(values.shape[1]))])
            writer.writerows([name, *row] for name, row in zip(names, values.tolist(), strict=True))
        return tmp_path / file

    return save


@pytest.fixture
def table(save, counts):
    """The counts, saved as table.csv."""
    return save(counts)


@pytest.fixture
def rows_of():
    def rows_of(path):
        with open(path, newline="", encoding="utf-8-sig") as stream:
            return list(csv.DictReader(stream))

    return rows_of
