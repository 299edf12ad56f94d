"""The gamma function's logarithm and its derivative, by Stirling's series.

They are accurate to 1e-9, and several times as quick as `math.lgamma`. Arguments must be positive.
"""

import math

from ..compiler.jit import inner

# The series is used from here on, and the recurrence below.
_LARGE = 6.0


@inner
def log_gamma(x: float) -> float:
    product = 1.0
    while x < _LARGE and x > 0:
        product, x = product * x, x + 1
    y = 1 / x
    series = y * (1 / 12 - y * y * (1 / 360 - y * y * (1 / 1260 - y * y / 1680)))
    result = (x - 0.5) * math.log(x) - x + 0.5 * math.log(2 * math.pi) + series
    return result if product == 1 else result - math.log(product)


@inner
def digamma(x: float) -> float:
    skipped = 0.0
    while x < _LARGE and x > 0:
        skipped, x = skipped + 1 / x, x + 1
    y = 1 / (x * x)
    series = y * (1 / 12 - y * (1 / 120 - y * (1 / 252 - y / 240)))
    return math.log(x) - 0.5 / x - series - skipped
