"""The contractors that hold for any system. Minima, roots and claims all try them."""

from certopt.contractors.contractor import Contractor
from certopt.contractors.range_forms import HigherOrder
from certopt.contractors.system import System
from certopt.contractors.taylor.contractor import TaylorForms

GENERAL: list[type[Contractor[System]]] = [
    TaylorForms,
    HigherOrder,
]
