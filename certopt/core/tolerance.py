"""How narrow an enclosure of a value must be."""

import math
from typing import NamedTuple

from gmpy2 import mpq

from certopt.core.numbers import Exact


class Tolerance(NamedTuple):
    """It is met by a width of at most max(absolute, relative * least |value|)."""

    absolute: Exact
    relative: Exact = mpq(0)

    def width(self, lo: Exact, hi: Exact) -> Exact:
        """The width that [lo, hi] may have."""
        least = max(lo, -hi)
        return max(self.absolute, self.relative * least) if 0 < least < math.inf else self.absolute

    def below(self, hi: Exact) -> Exact:
        """How far under a finite `hi` the lower end may lie. `hi` less this rises with `hi`."""
        share = self.relative / (1 + self.relative) if hi > 0 else -self.relative
        return max(self.absolute, share * hi)
