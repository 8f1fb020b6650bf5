"""Functions compiled once and run on many boxes: ranges, exclusion tests and generated C."""
