"""The sizes and trial counts of the simulated studies: the paper's, and quick ones."""

from dataclasses import dataclass

Shape = tuple[int, int]

TRUE_PAIR = (4, 3)
LEVELS = (0.01, 0.05, 0.1)
CRITERIA = {"test": "Sequential test", "icl": "ICL"}  # With their names in figures.


@dataclass(frozen=True)
class Design:
    """A study draws `trials` matrices for each shape and contrast."""

    shapes: tuple[Shape, ...]
    trials: int
    contrasts: tuple[float, ...] = (1.0,)


def _shapes(rows: int, count: int) -> tuple[Shape, ...]:
    """The first `count` multiples of `rows`, each with three quarters as many columns."""
    return tuple((rows * i, rows * i * 3 // 4) for i in range(1, count + 1))


def _contrasts(steps: int) -> tuple[float, ...]:
    """The paper's 1 - t / steps, for t from 0 to steps - 1."""
    return tuple((steps - t) / steps for t in range(steps))


FULL = {
    "null-law": Design(_shapes(300, 10), 1000),
    "too-few-clusters": Design(_shapes(200, 10), 100),
    "accuracy": Design(_shapes(40, 10), 1000, _contrasts(10)),
    "icl-comparison": Design(_shapes(40, 5), 100, _contrasts(5)),
}
QUICK = {
    "null-law": Design(_shapes(100, 5), 400),
    "too-few-clusters": Design(_shapes(100, 5), 20),
    "accuracy": Design(_shapes(40, 5), 200, _contrasts(5)),
    "icl-comparison": Design(_shapes(40, 3), 100, _contrasts(5)),
}
