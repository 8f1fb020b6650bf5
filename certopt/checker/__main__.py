"""`python -m checker FILE` exits with 0 if the certificate is valid, and with 1 if it is not.

The status is 2 if there is no verdict: the file cannot be opened, or gmpy2 cannot be trusted.
"""

import sys

from . import UntrustedError, check_file

try:
    (path,) = sys.argv[1:]
    report = check_file(path)
except (OSError, ValueError) as error:
    print(f"give the name of one certificate file ({error})", file=sys.stderr)
    sys.exit(2)
except UntrustedError as error:
    print(error, file=sys.stderr)
    sys.exit(2)
print(report)
sys.exit(0 if report.valid else 1)
