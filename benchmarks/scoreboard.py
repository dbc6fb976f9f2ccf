"""Run every problem with a known answer with the defaults, and say how each came out.

python -m benchmarks.scoreboard [text ...]

With texts, only the problems whose names hold one of them are run, and the manual is left alone.
"""

import csv
import multiprocessing
import os
import sys
from dataclasses import asdict
from typing import Any

import numpy as np

from benchmarks.harness import rewrite, table
from benchmarks.peers import ROOT

sys.path.append(str(ROOT / "tests" / "support"))
ROWS = ROOT / "results" / "scoreboard.csv"


def _names() -> list[str]:
    from problems import PROBLEMS

    return list(PROBLEMS)


def _outcome(name: str) -> dict[str, Any]:
    from problems import outcome

    return asdict(outcome(name))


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


def main() -> int:
    """Return 1 if an answer was silently wrong."""
    texts, rows = sys.argv[1:], []
    # The workers start before this process has MPI, whose settings they would inherit.
    with multiprocessing.get_context("spawn").Pool(len(os.sched_getaffinity(0))) as pool:
        names = [n for n in pool.apply(_names) if not texts or any(text in n for text in texts)]
        for row in pool.imap(_outcome, names):
            rows.append(row)
            line = "{name:<56}{verdict:<18}off by {error:<9.1e}{steps:>5} steps{seconds:>7.1f} s"
            print(line.format(**row), flush=True)
    if not rows:
        sys.exit(f"No problem's name holds any of {texts}.")
    ROWS.parent.mkdir(exist_ok=True)
    with ROWS.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)
    print(f"\nEach run's figures and messages are in {ROWS}.")
    if not texts:
        rewrite("accuracy.md", "scoreboard", _summary(rows))
    return any(row["verdict"] == "silently wrong" for row in rows)


if __name__ == "__main__":
    sys.exit(main())
