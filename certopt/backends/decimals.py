"""Decimals rounded outward to doubles, quickly enough for files of millions."""

import math
from decimal import Decimal


def doubles_outside(lo: Decimal, hi: Decimal) -> tuple[float, float]:
    """The nearest doubles at or below `lo`, and at or above `hi`."""
    # `float` gives one of a decimal's two neighbours, and the exact comparison tells which.
    below, above = float(lo), float(hi)
    return (
        below if Decimal(below) <= lo else math.nextafter(below, -math.inf),
        above if Decimal(above) >= hi else math.nextafter(above, math.inf),
    )
