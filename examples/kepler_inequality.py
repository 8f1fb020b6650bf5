"""An inequality from the proof of the Kepler conjecture, from its formula to a Coq theorem.

x1, ..., x6 are the squared edge lengths of a tetrahedron. The polynomial, known to benchmarks as
kepler0, is the derivative by x4 of 144 times its squared volume, so its sign is that of the
cosine of a dihedral angle. It stays above 20 while each edge is between 2 and about 2.52.

The script writes kepler.json and kepler.v. With --compile it also runs coqc, which needs the
Interval library.
"""

import subprocess
import sys

import certopt as co

KEPLER0 = "x2*x5 + x3*x6 - x2*x3 - x5*x6 + x1*(-x1 + x2 + x3 - x4 + x5 + x6)"
box = {f"x{i}": ("4", "6.36") for i in range(1, 7)}

verdict = co.prove(f"{KEPLER0} > 20", box, certificate=True)
print(verdict, end="\n\n")

verdict.certificate.save("kepler.json")
report = co.check("kepler.json")
print(report, end="\n\n")

script = verdict.certificate.to_coq("kepler.v")
print(script[script.index("Theorem") :])

if "--compile" in sys.argv:
    subprocess.run(["coqc", "kepler.v"], check=True)
    print("Coq accepts kepler.v")
sys.exit(0 if report.valid else 1)
