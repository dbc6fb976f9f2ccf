"""Measure, and write the figures into docs/performance.md.

python benchmarks/run.py [section ...]
"""

import argparse
import sys
from collections.abc import Callable
from pathlib import Path


def sections() -> dict[str, Callable[[], str]]:
    """Return the measurements, by the names of their places in the page."""
    sys.path[0] = str(Path(__file__).resolve().parents[1])  # so that `benchmarks` is a package
    from benchmarks import against_peers, against_release, costs, networks, refining, writing

    measurements = [against_release.release, against_peers.comparison, costs.alg2]
    measurements += [against_release.scaling, costs.linear_solvers, costs.kernels]
    measurements += [
        costs.check,
        refining.refining,
        networks.networks,
        writing.writing,
        costs.start_up,
    ]
    return {measure.__name__: measure for measure in measurements}


def main() -> None:
    known = sections()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(known)}; by default all")
    names = parser.parse_args().names or list(known)
    if unknown := set(names) - set(known):
        parser.error(f"there is no section {unknown.pop()!r}. Choose from {', '.join(known)}.")
    from benchmarks.harness import rewrite

    for name in names:
        rewrite("performance.md", name, known[name]())


if __name__ == "__main__":
    main()
