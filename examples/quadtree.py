"""Generates C, links it with quadtree.c, and saves the picture that this program draws."""

import io
import os
import subprocess
import tempfile
from pathlib import Path

from matplotlib.image import imread, imsave

import certopt as co

source = co.range_function("sin(x*y) - cos(x + y)*y/3", "x y").to_c("field")
with tempfile.TemporaryDirectory() as folder:
    generated, program = Path(folder, "field.c"), Path(folder, "quadtree")
    generated.write_text(source)
    sources = [Path(__file__).with_suffix(".c"), generated]
    subprocess.run([os.environ.get("CC", "cc"), "-O2", *sources, "-lm", "-o", program], check=True)
    picture = subprocess.run([program], check=True, stdout=subprocess.PIPE).stdout
imsave("quadtree.png", imread(io.BytesIO(picture), "pgm"), cmap="gray")
