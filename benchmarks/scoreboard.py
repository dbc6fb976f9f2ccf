"""Run every problem with a known answer with the defaults, and say how each came out.

python -m benchmarks.scoreboard [--solve] [text ...]

With texts, only the problems whose names hold one of them are run, and the manual is left alone.
"""

import argparse
import csv
import itertools
import multiprocessing
import os
import sys
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from benchmarks.harness import rewrite, table
from benchmarks.peers import ROOT

sys.path.append(str(ROOT / "tests" / "support"))


def _names(solve: bool) -> list[str]:
    from problems import PROBLEMS, TO_SOLVE

    return list(TO_SOLVE if solve else PROBLEMS)


def _outcomes(solve: bool, name: str) -> list[dict[str, Any]]:
    from problems import outcome, outcomes_of_solve

    return [asdict(own) for own in (outcomes_of_solve(name) if solve else [outcome(name)])]


def _summary(rows: list[dict[str, Any]]) -> str:
    from problems import VERDICTS

    lines = []
    for verdict in VERDICTS:
        own = [row for row in rows if row["verdict"] == verdict]
        listed = "; ".join(f"`{row['name']}`" for row in own if verdict not in VERDICTS[:2])
        sums = [sum(row[key] for row in own) for key in ("steps", "seconds")]
        lines.append([verdict.capitalize(), len(own), f"{sums[0]:,}", f"{sums[1]:.0f}", listed])
    ratios = np.array([row["estimate"] / row["error"] for row in rows if row["error"] > 0.01])
    within = [np.mean((ratios > 1 / n) & (ratios < n)) for n in (3, 5)]
    return (
        f"{table(['Verdict', 'Runs', 'Steps', 'Seconds', 'Which'], lines)}\n\n"
        f"Of the {len(ratios)} runs that are over 1% off, `space_error` is within a factor of 3 of "
        f"the true error for {within[0]:.0%}, and within 5 for {within[1]:.0%}."
    )


def _summary_of_solve(rows: list[dict[str, Any]]) -> str:
    from problems import SOLVED

    lines = []
    for tolerance in dict.fromkeys(row["tolerance"] for row in rows):
        tried = [row for row in rows if row["tolerance"] == tolerance]
        for verdict in SOLVED:
            if own := [row for row in tried if row["verdict"] == verdict]:
                listed = "; ".join(f"`{row['name']}`" for row in own if verdict != SOLVED[0])
                share = f"{len(own)} ({len(own) / len(tried):.0%})"
                lines.append([f"{tolerance:g}", verdict.capitalize(), share, listed])
    return table(["Tolerance", "Verdict", "Problems", "Which"], lines)


def main() -> int:
    """Return 1 if an answer was silently wrong."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solve", action="store_true", help="by `solve`, from 8 cells a side")
    parser.add_argument("texts", nargs="*")
    args, rows = parser.parse_args(), []
    # The workers start before this process has MPI, whose settings they would inherit.
    with multiprocessing.get_context("spawn").Pool(len(os.sched_getaffinity(0))) as pool:
        names = pool.apply(_names, [args.solve])
        names = [name for name in names if any(text in name for text in args.texts or [""])]
        for row in itertools.chain.from_iterable(pool.imap(partial(_outcomes, args.solve), names)):
            rows.append(row)
            line = "{name:<56}{verdict:<20} off by {error:<9.1e}{steps:>5} steps{seconds:>7.1f} s"
            print(line.format(**row), flush=True)
        pool.close()
        pool.join()  # PETSc would report it as a crash if they were terminated
    if not rows:
        sys.exit(f"No problem's name holds any of {args.texts}.")
    section = "solved" if args.solve else "scoreboard"
    (path := ROOT / "results" / f"{section}.csv").parent.mkdir(exist_ok=True)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    print(f"\nEach run's figures and messages are in {path}.")
    if not args.texts:
        rewrite("accuracy.md", section, (_summary_of_solve if args.solve else _summary)(rows))
    return any(row["verdict"].startswith("silently") for row in rows)


if __name__ == "__main__":
    sys.exit(main())
