"""Everything that Python knows about each operation, one entry apiece.

The exact backends need a routine of the same name, unless the entry has `monotone` and Arb has the
function. The float64 backend uses the C routine of that name, if there is one.
"""

from certopt.expr.operations.bessel import BESSEL
from certopt.expr.operations.elementary import ELEMENTARY, POWER, exact_root
from certopt.expr.operations.entry import Monotone, Operation, Rule, either_sign
from certopt.expr.operations.special import SPECIAL

__all__ = [
    "ELEMENTARY",
    "FUNCTIONS",
    "GRAPH_OPERATIONS",
    "OPERATIONS",
    "Monotone",
    "Operation",
    "Rule",
]
__all__ += ["either_sign", "exact_root"]

OPERATIONS = {entry.name: entry for entry in (*ELEMENTARY, *SPECIAL, *BESSEL)}
FUNCTIONS = {name: entry for name, entry in OPERATIONS.items() if entry.public}
# What derivatives and guards know.
GRAPH_OPERATIONS = {**OPERATIONS, "power": POWER}
