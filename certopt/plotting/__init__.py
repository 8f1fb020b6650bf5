"""Pictures of results. A result's `_drawing` names the module here whose `draw` shows it."""

from importlib import import_module
from os import PathLike
from typing import Any

from certopt.core.errors import InputError


def plot(result: Any, path: str | PathLike[str] | None = None, *, ax: Any = None) -> Any:
    """Draw a result with matplotlib and return the axes. With `path`, also save the picture."""
    drawing = getattr(result, "_drawing", None)
    if drawing is None:
        raise InputError(f"a {type(result).__name__} cannot be plotted")
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise InputError(
            "plotting needs matplotlib: install certopt with its extra [plot]"
        ) from None
    if ax is None and path is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").add_subplot()
    elif ax is None:
        ax = Figure(layout="constrained").add_subplot()  # needs no display
    import_module(f"certopt.plotting.{drawing}").draw(result, ax)
    if path is not None:
        ax.figure.savefig(path, dpi=150)
    return ax
