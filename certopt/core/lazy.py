"""Public names that load on first use, which keeps `import certopt` quick."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def lazy_names(
    namespace: dict[str, Any], homes: Mapping[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__`. `homes` gives the module of each name."""

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {namespace['__name__']!r} has no attribute {name!r}")
        module = import_module(homes[name])
        is_package = homes[name] == f"{namespace['__name__']}.{name}"
        namespace[name] = module if is_package else getattr(module, name)
        return namespace[name]

    return load, lambda: sorted(namespace["__all__"])
