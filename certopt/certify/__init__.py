"""Building certificates for finished results, from the few rules that the checker knows."""

from certopt.certify.certificate import Certificate, check
from certopt.certify.jobs import for_claim, for_enclosure, for_extremum, for_roots, for_solvable

__all__ = [
    "Certificate",
    "check",
    "for_claim",
    "for_enclosure",
    "for_extremum",
    "for_roots",
    "for_solvable",
]
