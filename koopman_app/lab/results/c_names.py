"""The names that C, its standard library or a common math.h has taken."""

import re

_KEYWORDS = """
alignas alignof asm auto bool break case char const constexpr continue default do double else enum
extern false float for goto if inline int linux long main nullptr register restrict return short
signed sizeof static static_assert struct switch thread_local true typedef typeof typeof_unqual
union unix unsigned void volatile while
"""
# Each also comes with a suffix for its type, as in sinf, sinl and sinf128.
_MATHEMATICS = """
a?(sin|cos|tan)(h|pi)? atan2(pi)? c(abs|arg|a?(sin|cos|tan)h?|exp|imag|log|log10|pow|proj|real|sqrt)
canonicalize cbrt ceil compoundn conj copysign drem erfc? exp(2|10)?(m1)? fabs fdim finite floor
[fd](32x?|64x?)?(add|sub|mul|div|sqrt|fma) fma fm(ax|in)(mag|imum(_mag)?(_num)?)? fmod fpclassify
frexp u?fromfpx? [lt]?gamma [gs]etpayload(sig)? hypot [il]logb [jy][01n] ldexp l{0,2}(rint|round)
is(canonical|eqsig|finite|greater(equal)?|inf|less(equal|greater)?|nan|normal|signaling|subnormal)
is(unordered|zero) log(2|10)?(p1)? log(1p|b) modf nan nearbyint next(after|toward|up|down)
pow(10|n|r)? remainder remquo rootn roundeven r?sqrt scalb(l?n)? signbit significand sincos
totalorder(mag)? trunc
"""
_MACROS = r"""
(FP|M|MATH|HUGE_VAL)_\w+ HUGE_VAL[FL]? S?NAN[FL]? INFINITY MAXFLOAT NULL math_errhandling
signgam \w+_t
"""
# Compilers know these without their header, and a linker would take ours for them.
_LIBRARY = r"""
abort l{0,2}(abs|div) imax(abs|div) (aligned_|c|m|re)alloc alloca assert at(exit|of|oi|ol|oll) errno
b(cmp|copy|search|zero) clock exit f(close|eof|error|flush|open|read|seek|tell|write) ffsl{0,2} free
f?(get|put)(c|char|s) fe(clear|raise|test|hold)except fe(get|set|update)(env|round|exceptflag)
is(w?(alnum|alpha|blank|cntrl|digit|graph|lower|print|punct|space|upper|xdigit)|ascii)
(long|set)jmp mem(chr|cmp|p?cpy|move|set) perror qsort raise s?rand remove rename rewind signal
std(in|out|err) st[rp]n?(cat|cmp|cpy|dup|len|casecmp) str(r?chr|c?spn|error|ftime|pbrk|str|to\w+)
getenv r?index system time tow?(lower|upper|ascii) v?(f|s|sn)?(printf|scanf) exec[lv][ep]? fork
"""
_OTHERS = "|".join(f"{_KEYWORDS} {_MACROS} {_LIBRARY}".split())
_RESERVED = re.compile(rf"({'|'.join(_MATHEMATICS.split())})(l|[fd](\d+x?)?)?(_r)?|{_OTHERS}")


def is_reserved(name: str) -> bool:
    """Whether a function of this name may fail to compile, or replace one of the library's."""
    return bool(_RESERVED.fullmatch(name))
