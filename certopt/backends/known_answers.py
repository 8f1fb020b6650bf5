"""Results that the C routines must give. The kernel and generated C are both tested on them."""

import math
from functools import cache
from typing import NamedTuple, TypeAlias

from certopt.backends.environment import shielded

Ends: TypeAlias = tuple[float, float]

# A routine, its operands, and the tightest doubles around its result. A number is the double
# nearest to it. Between them the rows fail under each liberty that a compiler can take: another
# rounding, a reordered sum, a reciprocal for a quotient, no NaN, infinities or subnormals.
_TABLE = """\
neg 1:2                     -2:-1
add 0.1 0.7                 0.7999999999999999:0.8
add 5e-324 5e-324           1e-323
add 1e308 1e308             1.7976931348623157e+308:inf
add empty 1                 empty
sub 0.1 0.7                 -0.6:-0.5999999999999999
mul 0.1:0.7 -0.3:1.1        -0.21:0.77
mul -0.1 0.7                -0.07:-0.06999999999999999
mul 0:1 1:inf               0:inf
mul 1e-200 1e-200           0:5e-324
mul empty 0                 empty
mul_positive -0.7:0.1 0.3   -0.21:0.030000000000000002
mul_negative -0.7:0.1 -0.3  -0.030000000000000002:0.21
div 5 3                     1.6666666666666665:1.6666666666666667
div -5 3                    -1.6666666666666667:-1.6666666666666665
div 49 49                   1
div 1 0:2                   0.5:inf
div -1 -2:0                 0.5:inf
div 1 0                     empty
sqr -0.7:-0.1               0.01:0.49
pown -0.7:0.1 7             -0.08235429999999996:1.0000000000000005e-07
sqrt 2:3                    1.414213562373095:1.7320508075688774
sqrt -2:-1                  empty
cbrt -2:3                   -1.2599210498948732:1.4422495703074085
cbrt 0:inf                  0:inf
exp -1:1                    0.3678794411714423:2.7182818284590455
exp 700.1                   1.1208997710732608e+304:1.120899771073261e+304
exp 800:801                 1.7976931348623157e+308:inf
exp -inf:-740               0:4.2e-322
exp empty                   empty
log 0.7:10                  -0.35667494393873245:2.302585092994046
log 5e-324:inf              -744.4400719213813:inf
log -1:0                    empty
pow 0.7:3 0.3               0.8985234417906397:1.3903891703159095
pow 0 1                     0
sinh -0.7:30                -0.7585837018395335:5343237290762.231
cosh 0.7:30                 1.2551690056309428:5343237290762.231
tanh -0.3:3                 -0.2913126124515909:0.9950547536867305
expm1 -1e-10:0.7            -9.999999999500001e-11:1.0137527074704766
expm1 -inf:800              -1:inf
exp2 -1074:0.3              5e-324:1.2311444133449163
exp2 empty                  empty
hypot -3e300:-1e300 0.7e300 1.2206555615733704e+300:3.080584360149873e+300
hypot -1:5e-324 5e-324      5e-324:1.0000000000000002
hypot empty 1               empty
log1p -1e-10:0.7            -1.0000000000500001e-10:0.5306282510621704
log1p -2:inf                -inf:inf
log1p -2:-1                 empty
log2 5e-324:0.7             -1074:-0.5145731728297582
log10 0.7:1000              -0.15490195998574322:3
asinh -0.7:1e300            -0.6526665660823558:691.4686750787737
acosh 0:1.1                 0:0.44356825438511543
acosh 3:inf                 1.7627471740390859:inf
acosh 0                     empty
atanh -0.7:1                -0.8673005276940532:inf
atanh 1:2                   empty
erf -0.3:0.7                -0.32862675945912745:0.6778011938374185
erfc -0.7:0.3               0.6713732405408726:1.6778011938374187
erfc 5.1:27                 5.23705e-319:5.493820217555321e-13
erfc empty                  empty
lgamma 0.3:7.7              -0.12148629053584961:7.926541356269005
lgamma 2.1:100.1            0.04543773854448518:359.5942717888568
lgamma -5.9:-5.1            -4.675099801516901:-2.639915816736552
lgamma -40.9:-40.1          -111.62021148883979:-108.37180690974132
lgamma -1:0                 1.2654376221108654:inf
lgamma -3                   empty
sin 280.116417113677        -0.4922484474953391:-0.492248447495339
sin 355                     -3.014435335948845e-05:-3.0144353359488447e-05
sin 1:5                     -1:1
sin -inf:0                  -1:1
cos 45.553093477052         -6.189806365883577e-19:-6.189806365883576e-19
cos 1e6                     0.9367521275331447:0.9367521275331449
cos empty                   empty
tan 11                      -225.95084645419516:-225.95084645419513
tan 1:2                     -inf:inf
asin -0.3:0.7               -0.3046926540153975:0.7753974966107531
asin 0.99:2                 1.4292568534704693:1.5707963267948968
acos -0.3:0.7               0.7953988301841436:1.8754889808102941
atan -0.3:0.7               -0.2914567944778671:0.6107259643892087
atan 1.7:inf                1.0390722595360908:1.5707963267948968
atan2 0.3:0.7 -3            2.912360720312798:3.0419240010986313
atan2 -1:1 0                -1.5707963267948968:1.5707963267948968
atan2 0 0                   empty
abs -2:1                    0:2
min 1:4 2:3                 1:3
min empty 1                 empty
max 1:4 2:3                 2:4
sign -5e-324:0              -1:0
floor -0.5:2.5              -1:2
ceil -0.5:2.5               0:3
lt 1:2 2:3                  0:1
lt empty 1                  empty
le 1:2 2:3                  1
below 1:2 0:1               0:1
certain empty               0
select 0:1 1 2              1:2
select empty 1 2            empty
hull empty 1:2              1:2
hull 1:2 empty              1:2
intersect 1:2 3:4           empty
join 1:2 3:4                1:4
restrict 1 empty            empty
solve 1 -3:3 0:1            0.3333333333333333:1
lo -inf:1                   -inf:inf
hi 1:2                      2
mid 1:inf                   1
shorten 1:2                 1:2
"""


class KnownAnswer(NamedTuple):
    """A right result holds `tightest` and lies in `widest`. Empty intervals are (NaN, NaN)."""

    routine: str
    operands: tuple[Ends, ...]
    tightest: Ends
    widest: Ends

    def admits(self, lo: float, hi: float) -> bool:
        if math.isnan(self.tightest[0]):
            return math.isnan(lo) and math.isnan(hi)
        return self.widest[0] <= lo <= self.tightest[0] and self.tightest[1] <= hi <= self.widest[1]


def _ends(word: str) -> Ends:
    lo, _, hi = word.replace("empty", "nan").partition(":")
    return float(lo), float(hi or lo)


@cache
@shielded
def known_answers() -> tuple[KnownAnswer, ...]:
    answers = []
    for routine, *words in map(str.split, _TABLE.splitlines()):
        lo, hi = tightest = _ends(words.pop())
        widest = lo - 32 * math.ulp(lo), hi + 32 * math.ulp(hi)
        answers.append(KnownAnswer(routine, tuple(map(_ends, words)), tightest, widest))
    return tuple(answers)
