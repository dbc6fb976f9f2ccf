"""The command line and the output that all peers share."""

import argparse
import json
from collections.abc import Callable, Iterable
from time import perf_counter
from typing import TypeVar

Result = TypeVar("Result")


def parser(
    description: str | None, cases: Iterable[str], *, steps: bool = True
) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description)
    result.add_argument("case", choices=list(cases))
    result.add_argument("--cells", type=int, required=True, help="cells along each axis")
    if steps:
        result.add_argument("--steps", type=int, required=True, help="time steps")
    return result


def timed(solve: Callable[[], Result]) -> tuple[Result, float]:
    """Return the result and its seconds: the best of three runs, if one takes under a second."""
    seconds: list[float] = []
    while not seconds or (len(seconds) < 3 and min(seconds) < 1):
        started = perf_counter()
        result = solve()
        seconds.append(perf_counter() - started)
    return result, min(seconds)


def report(*, seconds: float, compile_seconds: float, **accuracy: float) -> None:
    """Print one line of JSON. `seconds` is set-up plus solve, without imports and compilation."""
    print(json.dumps({**accuracy, "seconds": seconds, "compile_seconds": compile_seconds}))
