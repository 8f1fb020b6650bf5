"""The text of a script as S-expressions."""

import re
from collections.abc import Iterator, Sequence

from certopt.core.clock import check_deadline
from certopt.core.errors import InputError
from certopt.formats.encodings import plain_text

_OPAQUE = r'"(?:[^"]++|"")*+"|\|[^|]*+\||;[^\n]*+'
_TOKEN = re.compile(rf'{_OPAQUE}|[^\s()\[\],;"|]++|\S')
_FOREIGN = re.compile(rf"{_OPAQUE}|([^\0-\x7f]+)")
_SIMPLE_SYMBOL = re.compile(r"[A-Za-z~!@$%^&*_+=<>.?/-][\w~!@$%^&*+=<>.?/-]*", re.ASCII)
_RESERVED = {"!", "_", "as", "let", "exists", "forall", "match", "par"}
_OPENING = {")": "(", "]": "["}
_SHOWN_CHARACTERS = 60


class ScriptError(InputError):
    """A fault at an offset of the text."""

    def __init__(self, problem: str, offset: int) -> None:
        super().__init__(problem, offset)
        self.problem, self.offset = problem, offset


class Sexp:
    """A token, or a list whose `text` is its opening bracket."""

    __slots__ = ("items", "offset", "text")

    def __init__(self, text: str, offset: int) -> None:
        self.text, self.offset = text, offset
        self.items: Sequence[Sexp] = ()

    def error(self, problem: str) -> ScriptError:
        return ScriptError(problem, self.offset)

    def symbol(self, what: str = "a name") -> str:
        """Without its bars: |x| and x are one symbol."""
        if self.text[0] == "|":
            return self.text[1:-1]
        if self.text[0] in '([,":#0123456789':
            raise self.error(f"expected {what}, not {self.brief()}")
        return self.text

    def listed(self, usage: str, count: int | None = None) -> Sequence["Sexp"]:
        if self.text != "(" or count not in (None, len(self.items)):
            raise self.error(f"expected {usage}, not {self.brief()}")
        return self.items

    def brief(self) -> str:
        text = " ".join(str(self).split())
        text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text[:_SHOWN_CHARACTERS])
        return text + "..." * (len(text) >= _SHOWN_CHARACTERS)

    def __str__(self) -> str:
        pieces: list[str] = []
        stack = [self]
        while stack:
            part = stack.pop()
            is_joined = not pieces or pieces[-1] in ("(", "[") or part.text in (")", "]", ",")
            pieces += [part.text] if is_joined else [" ", part.text]
            if part.text in ("(", "["):
                stack += [Sexp(")" if part.text == "(" else "]", 0), *reversed(part.items)]
        return "".join(pieces)


def quoted(name: str) -> str:
    return name if _SIMPLE_SYMBOL.fullmatch(name) and name not in _RESERVED else f"|{name}|"


def with_plain_syntax(text: str) -> str:
    """Undoes what pasting did outside strings, quoted symbols and comments."""
    if text.isascii():
        return text
    return _FOREIGN.sub(lambda found: found[0] if found[1] is None else plain_text(found[1]), text)


def commands_in(text: str) -> Iterator[Sexp]:
    """One at a time, so that nothing after (exit) is read."""
    unclosed: list[tuple[Sexp, list[Sexp]]] = []
    for count, found in enumerate(_TOKEN.finditer(text)):
        if not count & 4095:
            check_deadline()
        token = found[0]
        if token[0] == ";":
            continue
        if token in _OPENING:
            if not unclosed or unclosed[-1][0].text != _OPENING[token]:
                raise ScriptError(f"this {token} closes no {_OPENING[token]}", found.start())
            whole, items = unclosed.pop()
            whole.items = items
            if not unclosed:
                yield whole
            continue
        part = Sexp(token, found.start())
        if token in ('"', "|"):
            raise part.error(f"this {token} is never closed")
        if unclosed:
            unclosed[-1][1].append(part)
        elif token != "(":
            raise part.error(f"expected a command in parentheses, not {part.brief()}")
        if token in ("(", "["):
            unclosed.append((part, []))
    if unclosed:
        raise unclosed[0][0].error("the ( of this command is never closed")
