"""Builds the float64 kernel. Without a C compiler the package installs without it."""

from pathlib import Path

from setuptools import Extension, setup

KERNEL = Path("certopt/backends/kernel")

setup(
    ext_modules=[
        Extension(
            "certopt.backends._kernel",
            sources=sorted(str(path) for path in KERNEL.glob("*.c")),
            depends=sorted(str(path) for path in KERNEL.glob("*.h")),
            extra_compile_args=["-O2", "-g0", "-frounding-math", "-fno-math-errno"],
            libraries=["m"],
            optional=True,
        )
    ]
)
