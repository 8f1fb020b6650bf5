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
def enter_default_environment() -> bytes: ...
def restore_environment(saved: bytes, /) -> None: ...
