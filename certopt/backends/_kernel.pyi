from gmpy2 import mpq

from certopt.expr.graph import Node

OPCODES: dict[str, int]
HAS_AVX2: bool

class Program:
    def __init__(
        self,
        code: object,
        constants: object,
        outputs: object,
        registers: int,
        inputs: int,
        vectorised: bool,
        /,
    ) -> None: ...
    def run(self, results: object, /, *inputs: object) -> None: ...

def first_bad_row(boxes: object, /) -> int: ...
def invert(matrices: object, /) -> None: ...
def multisect(boxes: object, scores: object, size: int, levels: int, parts: object, /) -> bool: ...
def compile(
    nodes: tuple[Node, ...],
    inputs: tuple[Node, ...],
    outputs: tuple[Node, ...],
    opcodes: dict[str, int],
    /,
) -> tuple[bytes, list[mpq | None], bytes, int]: ...
def enter_default_environment() -> bytes: ...
def restore_environment(saved: bytes, /) -> None: ...
