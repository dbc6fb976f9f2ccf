"""Run some demos, and draw the README's pictures from them: python scripts/gallery.py."""

import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
WIDTH = 420  # pixels
# For each demo its arguments, its run's folder, and what to draw at which saved time.
PICTURES = {
    "aggregation": (["--case", "5"], "case_5", "rho", -1),
    "gray_scott_classical": (["--pattern", "spots"], "spots", "v", -1),
    "chemotaxis": (["--mass", "above"], "above", "n", 2),
    "double_layer": (["--millivolts", "100"], "100_mV", "phi", 2),
}


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for demo, (arguments, *_) in PICTURES.items():
            script, output = ROOT / "demos" / f"{demo}.py", Path(scratch, demo)
            subprocess.run([sys.executable, script, *arguments, "--output", output], check=True)

        # Only now, since the demos would inherit the settings of an MPI that has started.
        from PIL import Image

        import jko_dolfinx as jko

        for demo, (_, folder, name, frame) in PICTURES.items():
            result, file = jko.load(Path(scratch, demo, folder)), Path(scratch, f"{demo}.png")
            jko.plot.density(result, file, name=name, t=result.times[frame])
            with Image.open(file) as image:
                image.thumbnail((WIDTH, WIDTH), Image.Resampling.LANCZOS)
                image.convert("RGB").save(ROOT / "docs" / "images" / file.name, optimize=True)


if __name__ == "__main__":
    main()
