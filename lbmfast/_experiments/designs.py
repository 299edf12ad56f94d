"""The sizes and trial counts of the simulated studies: the paper's, and quick ones."""

from dataclasses import dataclass

Shape = tuple[int, int]


@dataclass(frozen=True)
class Design:
    """A study draws `trials` matrices for each shape and contrast."""

    shapes: tuple[Shape, ...]
    trials: int
    contrasts: tuple[float, ...] = (1.0,)


def _multiples(rows: int, count: int) -> tuple[Shape, ...]:
    return tuple((rows * i, rows * i * 3 // 4) for i in range(1, count + 1))


def _fading(steps: int) -> tuple[float, ...]:
    """The paper's 1 - t / steps, for t from 0 to steps - 1."""
    return tuple((steps - t) / steps for t in range(steps))


FULL = {
    "null-law": Design(_multiples(300, 10), 1000),
    "too-few-clusters": Design(_multiples(200, 10), 100),
    "accuracy": Design(_multiples(40, 10), 1000, _fading(10)),
    "icl-comparison": Design(_multiples(40, 5), 100, _fading(5)),
}
QUICK = {
    "null-law": Design(_multiples(100, 5), 400),
    "too-few-clusters": Design(_multiples(100, 5), 20),
    "accuracy": Design(_multiples(40, 5), 200, _fading(5)),
    "icl-comparison": Design(_multiples(40, 3), 100, _fading(5)),
}
