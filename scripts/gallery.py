"""Draw the manual's pictures again: python scripts/gallery.py [demo or page ...].

It runs each demo at full size, and the code of each page that shows a picture of its own.
"""

import multiprocessing
import re
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
IMAGES, RESULTS = ROOT / "docs" / "images", ROOT / "results" / "gallery"
PAGES = [ROOT / "README.md", *(ROOT / "docs").glob("tutorial-*.md"), ROOT / "docs" / "pictures.md"]
# For each demo the folder of the run to show, its frame, and further arguments of the picture.
# Without a frame, all of them are drawn as lines.
THUMBNAILS: dict[str, tuple[str, int | None, dict[str, Any]]] = {
    "convergence_table": ("degree_4_cells_16", -1, {}),
    "aggregation": ("case_5", 4, {}),
    "reaction_mobilities": ("type_3", -1, {}),
    "fisher_kpp": ("mu_1", -1, {}),
    "two_species": ("m_4", 1, {"name": "a"}),
    "gray_scott": ("2d", -1, {"name": "v"}),
    "porous_medium": ("", 2, {}),
    "keller_segel": ("above", 2, {"log": True, "limits": (1e-3, 1e2)}),
    "mckean_vlasov": ("coupling_3", -1, {}),
    "coupled_kernel": ("", 1, {"name": "a"}),
    "escape": ("height_10", None, {"log": True}),
    "aggregation_3d": ("", -1, {}),
    "gray_scott_classical": ("spots", -1, {"name": "v"}),
    "turing": ("", -1, {"name": "u"}),
    "epidemic": ("lockdown_0", 2, {"name": "I"}),
    "chemotaxis": ("above", 2, {"name": "n", "mesh": True}),
    "sweep": ("rate_8", None, {}),
    "permeation": ("traps_30", None, {"name": "held", "units": {"length": ("mm", 1e-3)}}),
    "double_layer": ("100_mV", None, {"name": "phi", "log": "x", "units": {"time": ("ms", 1e-3)}}),
    "battery_particle": ("", None, {"xlabel": "r", "units": {"length": ("µm", 1e-6)}}),
    "first_passage": ("height_4", None, {}),
    "gmsh_hole": ("", 2, {"mesh": True}),
    "plume": ("", -1, {}),
    "spinodal": ("", -1, {}),
    "dewetting": ("", None, {}),
    "maxwell_stefan": ("", None, {"name": "N2", "units": {"length": ("cm", 1e-2), "time": "s"}}),
    "catalyst_pellet": ("", None, {"name": "T", "xlabel": "r", "units": {"length": ("mm", 1e-3)}}),
    "infiltration": ("", None, {"xlabel": "depth", "units": {"length": "cm", "time": "days"}}),
}


def keep(picture: Path, name: str) -> None:
    """Store it with few colours, which keeps the repository small."""
    with Image.open(picture) as image:
        colours = image.convert("RGB").quantize(256, Image.Quantize.MEDIANCUT, kmeans=1)
    colours.save(IMAGES / f"{name}.png", optimize=True)


def save(figure: Figure, name: str, **options: Any) -> None:
    figure.savefig(RESULTS / f"{name}.png", **options)
    keep(RESULTS / f"{name}.png", name)


def thumbnail(demo: str) -> None:
    import jko_dolfinx as jko

    folder, frame, options = THUMBNAILS[demo]
    result, figure = jko.load(RESULTS / demo / folder), Figure((3.6, 2.9), layout="constrained")
    ax = figure.subplots()
    if frame is None:
        jko.plot.snapshots(result, ax=ax, **options)
        ax.legend().remove()
    elif demo.endswith("3d"):
        jko.plot.density(result, file := RESULTS / "solid.png", colorbar=False)
        ax.imshow(Image.open(file))
        ax.axis("off")
    else:
        jko.plot.density(result, ax=ax, t=result.times[frame], colorbar=False, **options)
        ax.set_title("")
        ax.axis("off")
    save(figure, demo, dpi=110)


def frames(
    part: Any, demo: str, rows: Sequence[tuple[str, str, str]], first: int = 1, every: int = 1
) -> None:
    """Fill a part of a figure: each row has its run's folder, a quantity, and a label."""
    import jko_dolfinx as jko

    runs = [jko.load(RESULTS / demo / folder) for folder, _, _ in rows]
    grid = part.subplots(len(rows), len(runs[0].times[first::every]), squeeze=False)
    for axes, run, (_, name, label) in zip(grid, runs, rows, strict=True):
        jko.plot.snapshots(run, name=name, times=[*run.times[first::every]], shared=False, ax=axes)
        for ax in axes:
            ax.set(xlabel="", ylabel="", title=ax.get_title().partition(", ")[2])
            if ax.collections[:1] and not ax.lines:
                ax.set(xticks=[], yticks=[])
        axes[0].set_ylabel(label)


def curves(part: Any, demo: str, runs: dict[str, str], **options: Any) -> None:
    import jko_dolfinx as jko

    sources = {label: RESULTS / demo / folder for folder, label in runs.items()}
    jko.plot.curves(sources, ax=part.subplots(1, 2), **options)


def paper_figure(demo: str) -> None:
    """Draw the figures of one of the paper's experiments."""
    import jko_dolfinx as jko

    heights = {"aggregation": 9, "reaction_mobilities": 5.4, "two_species": 11}
    figure: Any = Figure((11, heights.get(demo, 7)), layout="constrained")
    if demo == "aggregation":
        frames(figure, demo, [(f"case_{k}", "rho", f"Case {k}") for k in range(1, 6)])
    elif demo == "reaction_mobilities":
        frames(figure, demo, [(f"type_{k}", "rho", f"Type {k}") for k in (1, 2, 3)])
    elif demo == "fisher_kpp":
        runs = {f"mu_{mu}": f"μ = {mu}" for mu in (0.1, 0.5, 1)}
        top, bottom = figure.subfigures(2, height_ratios=[3, 2])
        frames(top, demo, [(folder, "rho", label) for folder, label in runs.items()])
        curves(bottom, demo, runs)
    elif demo == "two_species":
        runs = {f"m_{m}": f"m = {m}" for m in range(1, 5)}
        top, bottom = figure.subfigures(2, height_ratios=[3, 1])
        for side, name in zip(top.subfigures(1, 2), "ab", strict=True):
            side.suptitle(f"Species {name}")
            frames(side, demo, [(folder, name, label) for folder, label in runs.items()], every=3)
        curves(bottom, demo, runs, name="a")
    else:
        line, plane, bottom = figure.subfigures(3)
        frames(line, demo, [("1d", "v", "v in 1D")], first=3)
        frames(plane, demo, [("2d", "v", "v in 2D")], first=2)
        for ax, run in zip(bottom.subplots(1, 2), ("1d", "2d"), strict=True):
            jko.plot.curves(RESULTS / demo / run, columns="energy", ax=ax, title=run.upper())
    save(figure, f"paper_{demo}", dpi=90)


def page_pictures(page: Path) -> None:
    for name in re.findall(r"images/(\w+)\.png", page.read_text(encoding="utf-8")):
        keep(RESULTS / page.stem / f"{name}.png", name)


def in_new_process(draw: Callable[[], None]) -> None:
    """The scripts would inherit the settings of an MPI that had started in this one."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        pool.apply(draw)
        pool.close()
        pool.join()


def main(chosen: Sequence[str]) -> None:
    for demo in (demo for demo in THUMBNAILS if demo in chosen or not chosen):
        began, script = time.perf_counter(), ROOT / "demos" / f"{demo}.py"
        subprocess.run([sys.executable, script, "--output", RESULTS / demo], check=True)
        print(f"{demo} took {time.perf_counter() - began:.0f} s", flush=True)
        in_new_process(partial(thumbnail, demo))
        if f"paper_{demo}.png" in (ROOT / "docs" / "paper.md").read_text(encoding="utf-8"):
            in_new_process(partial(paper_figure, demo))
    for page in (page for page in PAGES if page.stem in chosen or not chosen):
        (folder := RESULTS / page.stem).mkdir(parents=True, exist_ok=True)
        code = re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
        subprocess.run([sys.executable, "-c", "\n".join(code)], cwd=folder, check=True)
        page_pictures(page)


if __name__ == "__main__":
    main(sys.argv[1:])
