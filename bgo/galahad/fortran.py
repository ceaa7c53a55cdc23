"""Values as Fortran writes them. Each reader raises `ValueError` with the cause."""

import math
import re

_TRUE = ("ON", "TRUE", ".TRUE.", "T", "YES", "Y")
_FALSE = ("OFF", "FALSE", ".FALSE.", "F", "NO", "N")
# The exponent's letter may be left out if it has a sign: 1.5+3 is 1500.
_REAL = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:(?:[edq]|(?=[+-]))([+-]?\d+))?", re.I | re.A)
_LONGEST = 100  # characters in a number


def logical(word: str) -> bool:
    """An empty value is true."""
    if word and word.upper() not in _TRUE + _FALSE:
        raise ValueError(f"{word!r:.40} is not one of {', '.join(_TRUE + _FALSE)}")
    return word.upper() not in _FALSE


def real(word: str) -> float:
    if re.fullmatch(r"[+-]?inf(inity)?", word, re.I | re.A):
        return float(word)
    match = _REAL.fullmatch(word) if len(word) <= _LONGEST else None
    if match is None and "," in word:
        raise ValueError(f"{word!r:.40} is ambiguous; use a decimal point and no commas")
    if match is None:
        raise ValueError(f"{word!r:.40} is not a number")
    number = float(f"{match[1]}e{match[2] or 0}")
    if math.isinf(number):
        raise ValueError(f"{word!r} is too large for double precision")
    return number


def integer(word: str) -> int:
    """A real that is whole, such as 1.0D+4, is accepted too."""
    number = real(word)
    if re.fullmatch(r"[+-]?[1-9]\d{0,2}\.\d{3}", word):
        raise ValueError(f"{word!r} is ambiguous; write a whole number without separators")
    if not number.is_integer():
        raise ValueError(f"{word!r} is not a whole number")
    return int(word) if word.lstrip("+-").isdigit() else int(number)


def string(word: str) -> str:
    """Quotes are removed. Within them, a doubled quote stands for one."""
    quote = word[0]
    if quote not in "\"'":
        return word
    if len(word) < 2 or word[-1] != quote or word.count(quote) % 2:
        raise ValueError(f"{word!r:.40} has no closing quote")
    return word[1:-1].replace(2 * quote, quote)
