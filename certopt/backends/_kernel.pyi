from typing import Any

OPCODES: dict[str, int]
HAS_AVX2: bool

class Program:
    def __init__(
        self,
        code: Any,
        constants: Any,
        outputs: Any,
        registers: int,
        inputs: int,
        vectorised: bool,
        /,
    ) -> None: ...
    def run(self, results: Any, /, *inputs: Any) -> None: ...

def first_bad_row(boxes: Any, /) -> int: ...
def enter_default_environment() -> bytes: ...
def restore_environment(saved: bytes, /) -> None: ...
