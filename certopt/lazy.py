"""Public names that load on first use, which keeps `import certopt` quick."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def lazy_names(
    namespace: dict[str, Any], homes: Mapping[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__`. `homes` gives the names in each submodule."""
    home_of = {name: module for module, names in homes.items() for name in names.split()}

    def load(name: str) -> Any:
        if name not in home_of:
            raise AttributeError(f"module {namespace['__name__']!r} has no attribute {name!r}")
        from certopt.backends.environment import shielded

        # A module's float constants are computed in the rounding mode of its import.
        module = shielded(import_module)(f".{home_of[name]}", namespace["__name__"])
        namespace[name] = module if home_of[name] == name else getattr(module, name)
        return namespace[name]

    return load, lambda: sorted(namespace["__all__"])
