"""The unit that a header gives a signal. Nothing is converted: logs only have to agree."""

import re
import unicodedata

_IN_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")
# Without brackets, as in temp_F or "T / K", only a common unit is taken for one.
_SUFFIX = re.compile(
    r"[_/, ] *((?:°|deg ?)?[cfk]|[mk]?[vw]|ma|[cm]?m|m?bar|[hk]?pa|psi|rad|deg|rpm|%|m?s|min)$",
    re.IGNORECASE,
)
_SPELLINGS = {
    "c": "°c ºc degc degreec degreesc celsius",
    "f": "°f ºf degf degreef degreesf fahrenheit",
    "k": "°k degk kelvin",
    "deg": "° º degree degrees",
    "rad": "radian radians",
    "%": "percent pct",
    "s": "sec secs second seconds",
    "ms": "msec milliseconds",
    "min": "mins minute minutes",
    "h": "hr hrs hour hours",
    "v": "volt volts",
    "a": "amp amps ampere",
    "w": "watt watts",
    "rpm": "1/min rev/min",
}
_SYMBOLS = {word: symbol for symbol, words in _SPELLINGS.items() for word in words.split()}


def unit_of(name: str, stated: str = "") -> str:
    """Return the unit in a column's name, else the one ``stated`` below it; "" if there is none.

    An index or a number, as in ``y[0]`` or ``y (run 2)``, is no unit.
    """
    bracketed, suffix = _IN_BRACKETS.search(name), _SUFFIX.search(name)
    for unit in (bracketed and bracketed[1], stated.strip(" ()[]"), suffix and suffix[1]):
        if unit and not re.fullmatch(r"(.* )?[-\d.,:\s]*", unit):
            return unit
    return ""


def differ(one: str, other: str) -> bool:
    """Whether two units are both known, and are not spellings of the same."""
    return bool(one and other) and _symbol(one) != _symbol(other)


def _symbol(unit: str) -> str:
    unit = re.sub(r"[\s^*·]", "", unicodedata.normalize("NFKC", unit))
    if re.fullmatch(r"M(W|Pa|Hz|N|J)", unit):  # here case tells mega from milli
        return unit
    return _SYMBOLS.get(unit.casefold(), unit.casefold()).replace("μ", "u")
