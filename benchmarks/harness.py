"""Start trials, and write tables. It starts no MPI, whose settings its children would inherit."""

import functools
import io
import json
import os
import re
import subprocess
import sys
import tarfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from benchmarks.peers import ENVIRONMENT, ROOT

DOCS = ROOT / "docs"
RELEASE = "9cd9ae0"


@functools.cache
def _released() -> Path:
    """Take that release's package from git, and return the folder that holds it."""
    folder = ROOT / "results" / f"release-{RELEASE}"
    archive = subprocess.run(
        ["git", "archive", RELEASE, "jko_dolfinx"], cwd=ROOT, capture_output=True
    )
    if archive.returncode:
        raise RuntimeError(
            f"git does not have {RELEASE}. Run this in a clone with all its history."
        )
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


@functools.cache
def trial(
    case: str, cells: int, ranks: int = 1, *, released: bool = False, **options: object
) -> dict[str, float]:
    """Return the figures of benchmarks/trial.py for these settings."""
    settings = json.dumps({"case": case, "cells": cells, **options})
    command = [sys.executable, "-P", "-m", "benchmarks.trial", settings]
    path = os.pathsep.join(map(str, [_released(), ROOT] if released else [ROOT]))
    variables = os.environ | ENVIRONMENT | {"PYTHONPATH": path}
    if ranks > 1:
        command = [str(Path(sys.executable).with_name("mpirun")), "-n", str(ranks), *command]
    finished = subprocess.run(command, env=variables, capture_output=True, text=True)
    if finished.returncode:
        raise RuntimeError(f"the trial {settings} failed:\n{finished.stderr}")
    print(
        RELEASE if released else "main", ranks, settings, finished.stdout.strip(), file=sys.stderr
    )
    return json.loads(finished.stdout.splitlines()[-1])


def rewrite(page: str, section: str, figures: str) -> None:
    """Print `figures`, and put them between the section's marks in a page of the manual."""
    print(f"\n{section}\n\n{figures}", flush=True)
    before, _, after = re.split(f"<!-- /?{section} -->", (DOCS / page).read_text(encoding="utf-8"))
    text = f"{before}<!-- {section} -->\n{figures}\n<!-- /{section} -->{after}"
    (DOCS / page).write_text(text, encoding="utf-8")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return Markdown, with three significant digits for floats."""

    def cell(value: object) -> str:
        if isinstance(value, float):
            return f"{value:.0f}" if 100 <= value < 1e6 else f"{value:.3g}"
        return str(value)

    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(cell, line)) + " |" for line in lines)


def times(ratio: float) -> str:
    """Write a ratio."""
    return f"{ratio:.0f}×" if ratio >= 10 else f"{ratio:.2g}×"
