"""Which names a generated C function may take, and user text inside C comments."""

import re

from certopt.core.errors import InputError, brief

_MAX_LENGTH = 63  # C99 tells names apart by this many characters

_KEYWORDS = """
    alignas alignof and and_eq asm auto bitand bitor bool break case catch char class compl concept
    const const_cast consteval constexpr constinit continue decltype default delete do double
    dynamic_cast else enum explicit export extern false float for friend goto if inline int long
    main mutable namespace new noexcept not not_eq nullptr operator or or_eq private protected
    public register reinterpret_cast requires restrict return short signed sizeof static
    static_assert static_cast std struct switch template this thread_local throw true try typedef
    typeid typename typeof typeof_unqual union unsigned using virtual void volatile while xor xor_eq
"""
# The C library has each of these also with the suffixes f and l.
_MATH = """
    acos acosh asin asinh atan atan2 atanh cbrt ceil copysign cos cosh drem erf erfc exp exp10 exp2
    expm1 fabs fdim finite floor fma fmax fmin fmod frexp gamma hypot ilogb isinf isnan j0 j1 jn
    ldexp lgamma llrint llround log log10 log1p log2 logb lrint lround modf nan nearbyint nextafter
    nexttoward pow remainder remquo rint round scalb scalbln scalbn significand sin sincos sinh
    sqrt tan tanh tgamma trunc y0 y1 yn
"""
_LIBRARY = """
    abort abs alloca atexit atof atoi atol bsearch calloc div exit ffs fpclassify free getenv index
    isfinite isgreater isless isnormal labs ldiv linux malloc offsetof printf puts qsort rand random
    realloc rindex select signbit srand strcat strchr strcmp strcpy strlen strstr strtod strtok
    system uint ulong unix ushort INFINITY NAN NULL
"""
_TAKEN = {*_KEYWORDS.split(), *_LIBRARY.split()}
_TAKEN |= {name + suffix for name in _MATH.split() for suffix in ("", "f", "l")}
_RESERVED = re.compile(
    r"_.*|.*__.*|.*_t|(co|CO|DBL|FLT|LDBL|FE|FP|HUGE|M)_.*|mem(chr|cmp|cpy|move|set)"
    r"|fe(get|set)(env|round)|U?INT\w*_(C|MAX|MIN|WIDTH)|(SIZE|PTRDIFF|WCHAR|WINT|RAND)_(MAX|MIN)"
    r"|str(n?(cat|cmp|cpy|dup|len|casecmp)|r?chr|c?spn|coll|error|pbrk|sep|signal|xfrm|to[a-z]{1,3})"
    r"|stpn?cpy|mem(ccpy|mem|pcpy|rchr)|b(cmp|copy|zero)|signgam"
)


def checked_name(name: object) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", name):
        raise InputError(
            f"{brief(name)} is not a C identifier: use ASCII letters, digits and _, "
            "and begin with a letter"
        )
    if len(name) > _MAX_LENGTH:
        raise InputError(f"a C name may have at most {_MAX_LENGTH} characters")
    if name in _TAKEN or _RESERVED.fullmatch(name):
        raise InputError(
            f"the name {name} is reserved by C, C++, their library or the generated code"
        )
    return name


def comment_text(text: str) -> str:
    """Printable ASCII that can neither end a comment, nor open one, nor join lines."""
    plain = "".join(c if " " <= c <= "~" and c not in "\\?" else f"<U+{ord(c):04X}>" for c in text)
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)", " ", plain)
