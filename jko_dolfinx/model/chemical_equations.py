"""Chemical equations, read as chemists write them. The text is never evaluated."""

import itertools
import re
import warnings
from collections.abc import Sequence
from typing import NoReturn, TypeAlias

from ..errors import AccuracyWarning, ModelError
from .system import check_known

Side: TypeAlias = dict[str, float]

_ARROW = re.compile(r"(?P<both><=+>|<-+>|[⇌⇄↔⇔⟷])|-+>|=>|[→⟶]|(?P<back><-+|<=|[←⟵])")
_COUNT = re.compile(r"(\d+\.\d+|\d+)\s*\*?\s*")
_NAME = re.compile(r"[^\W\d][^\s+<>=,;]*\+*|[(\[][^\s+<>=,;]*\+*")


def read_equation(text: str, names: Sequence[str]) -> tuple[Side, Side, bool]:
    """Return how many of each species `text` takes and makes, and whether it runs both ways."""
    if not isinstance(text, str):
        raise ModelError(f"the equation {text!r} is not text. Write it like 'A + 2 B <=> C'.")
    arrows = list(_ARROW.finditer(text))
    if len(arrows) > 1:  # a name may hold one
        named = [found.span() for name in names for found in re.finditer(re.escape(name), text)]
        arrows = [a for a in arrows if not any(s <= a.start() and a.end() <= e for s, e in named)]
    if len(arrows) != 1:
        _unreadable(text, arrows[1].start() if arrows else len(text), "one arrow, '->' or '<=>'")
    # A name may end or begin with a part of what looks like the arrow, as Cl- does in Cl-->Cl2.
    (start, end), readings, fault = arrows[0].span(), {}, None
    for first, last in itertools.product(range(start, end), range(end, start, -1)):
        if arrow := _ARROW.fullmatch(text, first, last):
            try:
                readings[f"{text[:first]} {arrow[0]} {text[last:]}"] = _split(text, arrow, names)
            except ModelError as error:
                fault = fault or error
    if fault and not readings:
        raise fault
    taken, *others = readings
    if others:
        message = (
            f"the equation {text!r} is ambiguous: it is read as {taken!r}, and could also be "
            f"{others[0]!r}. Put spaces round its arrow."
        )
        warnings.warn(AccuracyWarning(message), stacklevel=4)
    if readings[taken][0] == readings[taken][1]:
        raise ModelError(f"the reaction {text!r} changes nothing. Make its two sides differ.")
    return readings[taken]


def _split(text: str, arrow: re.Match[str], names: Sequence[str]) -> tuple[Side, Side, bool]:
    left = _read_side(text, 0, arrow.start(), names)
    right = _read_side(text, arrow.end(), len(text), names)
    return (right, left, False) if arrow["back"] else (left, right, bool(arrow["both"]))


def _read_side(text: str, at: int, end: int, names: Sequence[str]) -> Side:
    side: Side = {}
    if text[at:end].strip() in ("0", "∅"):
        return side
    while True:
        at = _skip_space(text, at, end)
        count = 1.0
        if not _known_name(text, at, end, names) and (digits := _COUNT.match(text, at, end)):
            count = float(digits[1])
            if count == 0:
                _unreadable(text, at, "a positive count (0 stands alone, for no species)")
            at = digits.end()
        name = _known_name(text, at, end, names) or _refuse_name(text, at, end, names)
        side[name] = side.get(name, 0) + count
        at = _skip_space(text, at + len(name), end)
        if at == end:
            return side
        if text[at] != "+":
            _unreadable(text, at, "a '+' or the arrow")
        at += 1


def _known_name(text: str, at: int, end: int, names: Sequence[str]) -> str:
    """Return the longest name that stands whole at `at`, or nothing.

    A name's own final '+' (as in Ca2+) counts only where no other term follows it at once.
    """
    found = [
        name
        for name in names
        if text.startswith(name, at, end) and re.match(r"\s|\+|$", text[at + len(name) : end])
    ]
    return max(found, key=len, default="")


def _refuse_name(text: str, at: int, end: int, names: Sequence[str]) -> NoReturn:
    if word := _NAME.match(text, at, end):
        ends_term = word.end() == end or text[word.end()].isspace()
        name = word[0] if ends_term else word[0].rstrip("+")
        check_known(name, names, f"the equation {text!r}")
        at = word.end()
    _unreadable(text, at, "a species (or 0 for none)")


def _skip_space(text: str, at: int, end: int) -> int:
    return end - len(text[at:end].lstrip())


def _unreadable(text: str, at: int, expected: str) -> NoReturn:
    raise ModelError(
        f"cannot read this equation at character {at + 1}: expected {expected}.\n"
        f"    {text}\n    {' ' * at}^\n"
        "Write it like 'A + 2 B <=> C', with spaces round the plus signs that separate."
    )
