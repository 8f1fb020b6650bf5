"""Pictures of results. A result's `_drawing` names the module here whose `draw` shows it."""

from importlib import import_module
from os import PathLike, fspath
from os.path import splitext
from typing import Any

from certopt.backends.environment import shielded
from certopt.core.errors import InputError

__all__ = ["plot"]


def check_plot_path(path: str | PathLike[str] | None) -> None:
    """Raise what `plot` would, if matplotlib is missing or cannot write this kind of file."""
    try:
        from matplotlib.backend_bases import FigureCanvasBase
    except ImportError:
        raise InputError(
            "plotting needs matplotlib: install certopt with its extra [plot]"
        ) from None
    if path is not None:
        kind = splitext(fspath(path))[1][1:].lower()
        if kind not in FigureCanvasBase.get_supported_filetypes():
            raise InputError(f"cannot save a picture as {path}: end the name in .png, .svg or .pdf")


@shielded
def plot(result: Any, path: str | PathLike[str] | None = None, *, ax: Any = None) -> Any:
    """Draw a result with matplotlib and return the axes. With `path`, also save the picture."""
    drawing = getattr(result, "_drawing", None)
    if drawing is None:
        raise InputError(f"a {type(result).__name__} cannot be plotted")
    check_plot_path(path)
    if ax is None and path is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").add_subplot()
    elif ax is None:
        from matplotlib.figure import Figure

        ax = Figure(layout="constrained").add_subplot()  # needs no display
    import_module(f"certopt.plotting.{drawing}").draw(result, ax)
    if path is not None:
        ax.figure.savefig(path, dpi=150)
    return ax
