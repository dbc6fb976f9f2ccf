"""The script that plot.py runs: PyVista renders the mesh, and Matplotlib adds axes and scales.

It imports nothing from the package, which would start MPI.
"""

import json
import sys
from collections.abc import Sequence
from typing import Any, TypeAlias

import matplotlib
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

Data: TypeAlias = dict[str, Any]

_STYLE: Any = {
    "font.size": 10,
    "figure.dpi": 150,
    "figure.constrained_layout.use": True,
    "axes.formatter.limits": (-3, 4),
    "axes.titlesize": 11,
    "legend.frameon": False,
    "text.parse_math": False,  # a species' name is plain text, whatever it contains
}
_PIXELS = 720
_DASHES = ("-", "--", ":", "-.")


class Scene:
    """The mesh in front of a fixed camera: flat in 2D, and cut by three planes in 3D."""

    def __init__(self, vertices: np.ndarray, corners: np.ndarray, cmap: str) -> None:
        import pyvista

        low, high = vertices.min(axis=0), vertices.max(axis=0)
        # OpenGL works in single precision, so the mesh is centred and brought to size 1.
        size = (high - low) / (high - low).max()
        unit = (vertices - (low + high) / 2) / (high - low).max()
        kinds = pyvista.CellType
        kind = {2: kinds.LINE, 4: kinds.QUAD, 8: kinds.HEXAHEDRON}[corners.shape[1]]
        grid: Any = pyvista.UnstructuredGrid({kind: corners}, unit)
        grid.point_data["level"] = np.zeros(len(vertices))
        self.flat = size[2] < 1e-12
        self.extent = (low[0], high[0], low[1], high[1])
        # A long strip is stretched, or nothing would be seen of it.
        self.shape = float(np.clip(size[1] / size[0], 0.2, 2)) if self.flat else 1.0
        width = round(_PIXELS / self.shape**0.5)
        height = round(width * self.shape)
        self._plotter: Any = pyvista.Plotter(off_screen=True, window_size=[width, height])
        if self.flat:
            grid.points = unit / [size[0], size[1], 1] * [width / height, 1, 0]
        else:
            self._plotter.add_mesh(grid.outline(), color="gray", line_width=2)
        self._whole, self._solid, self._size = grid, kind == kinds.HEXAHEDRON, size
        light: Data = {"lighting": False} if self.flat else {"ambient": 0.7, "diffuse": 0.4}
        colours: Data = {
            "cmap": matplotlib.colormaps[cmap],
            "clim": (0, 1),
            "show_scalar_bar": False,
        }
        actor = self._plotter.add_mesh(
            self._cut(self._whole), scalars="level", line_width=8, **colours, **light
        )
        self._grid = actor.mapper.dataset
        self._aim()

    def show_faces(self, faces: np.ndarray) -> None:
        """Draw the cells' outlines, or in a solid those on the three planes."""
        import pyvista

        kinds = pyvista.CellType
        kind = {1: kinds.VERTEX, 2: kinds.LINE, 4: kinds.QUAD}[faces.shape[1]]
        outlines = self._cut(pyvista.UnstructuredGrid({kind: faces}, self._whole.points))
        self._plotter.add_mesh(
            outlines, color="white", opacity=0.6, line_width=1.5, lighting=False, reset_camera=False
        )

    def render(self, values: np.ndarray, scale: ScalarMappable) -> np.ndarray:
        """Return the image of one frame."""
        self._whole.point_data["level"][:] = scale.norm(values)
        self._grid.point_data["level"][:] = self._cut(self._whole).point_data["level"]
        self._plotter.render()
        return np.array(self._plotter.screenshot())

    def _cut(self, grid: Any) -> Any:
        if not self._solid:
            return grid
        # Just off the centre, where the planes would run along the cells' faces.
        return grid.slice_orthogonal(*(1e-4 * self._size)).combine()

    def _aim(self) -> None:
        self._plotter.set_background("white")
        if self.flat:
            self._plotter.enable_parallel_projection()
            self._plotter.view_xy()
            self._plotter.camera.parallel_scale = 0.5
        else:
            self._plotter.view_vector((1.0, -1.5, 0.9), viewup=(0, 0, 1))
            self._plotter.add_axes(color="black", viewport=(0, 0, 0.22, 0.22))


class Panels:
    """A figure of densities: a row of frames per species, or one frame of each side by side."""

    def __init__(self, data: Data, columns: int) -> None:
        self._data = data
        extent = np.ptp(data["vertices"], axis=0)
        on_a_line = data["corners"].shape[1] == 2 and extent[1:].max() <= 1e-12 * extent[0]
        self._scene = None if on_a_line else Scene(data["vertices"], data["corners"], data["cmap"])
        if self._scene and data["mesh"]:
            self._scene.show_faces(data["faces"])
        self._order = data["order"]
        species = len(data["names"])
        rows, across = (species, columns) if columns > 1 else (1, species)
        shape = self._scene.shape if self._scene else 0.72
        width = (2.5 if columns > 1 else 4.0) / shape**0.5
        self._shared = data.get("shared", True) or bool(data["limits"])
        bars = 0 if on_a_line else across // columns if self._shared else 0.7 * across
        height = rows * (width * shape + 0.45) + 0.35 + 0.3 * bool(data["title"])
        self.figure = Figure(figsize=(across * width + 1.0 * bars + 0.7, height))
        self.figure.suptitle(data["title"])
        self._axes = self.figure.subplots(rows, across, squeeze=False).reshape(species, columns)
        self._scales = [
            [_scale(values if self._shared else values[column], data) for column in range(columns)]
            for values in data["values"]
        ]
        self._artists = [self._prepare(index) for index in range(species)]

    def show(self, frames: Sequence[int]) -> None:
        """Put these frames into the columns."""
        for species, scales in enumerate(self._scales):
            for column, frame in enumerate(frames):
                values = self._data["values"][species, frame]
                artist = self._artists[species][column]
                if self._scene:
                    artist.set_data(self._scene.render(values, scales[column]))
                else:
                    artist.set_ydata(values[self._order])
                title = f"{self._data['names'][species]} at t = {self._data['times'][frame]:.5g}"
                self._axes[species, column].set_title(title)

    def _prepare(self, species: int) -> list[Any]:
        row = self._axes[species]
        artists = []
        for column, (axes, scale) in enumerate(zip(row, self._scales[species], strict=True)):
            labelled = column == 0 or not (self._shared or self._scene)
            axes.tick_params(labelleft=labelled)
            axes.set_xlabel("x" if species == len(self._axes) - 1 or len(row) == 1 else "")
            if self._scene is None:
                x = self._data["vertices"][self._order, 0]
                artists += axes.plot(x, np.zeros_like(x), color=f"C{species}", linewidth=1.8)
                if self._data["mesh"]:
                    faces, level = (
                        self._data["vertices"][self._data["faces"], 0],
                        axes.get_xaxis_transform(),
                    )
                    axes.vlines(faces, 0, 0.04, color="0.3", linewidth=0.6, transform=level)
                low, high = scale.get_clim()
                axes.set_ylim(low - 0.04 * (high - low), high + 0.04 * (high - low))
                axes.set_xmargin(0.02)  # or a thin layer at a wall would hide behind the axis
                axes.yaxis.offsetText.set_visible(labelled)
                _lighten(axes)
            else:
                extent = self._scene.extent if self._scene.flat else None
                artists.append(axes.imshow(np.zeros((1, 1, 3)), extent=extent, aspect="auto"))
                axes.set_box_aspect(self._scene.shape)
                axes.axis("on" if self._scene.flat else "off")
                if axes is row[-1] or not self._shared:
                    bar = axes.inset_axes([1.04, 0, 0.05 * self._scene.shape**0.5, 1])
                    self.figure.colorbar(scale, cax=bar)
        row[0].set_ylabel("y" if self._scene else self._data["labels"][species])
        return artists


def row(data: Data, file: str) -> None:
    """Draw the frames side by side."""
    panels = Panels(data, len(data["times"]))
    panels.show(range(len(data["times"])))
    panels.figure.savefig(file, bbox_inches="tight")


def animation(data: Data, file: str) -> None:
    """Draw the frames one after another."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    panels = Panels(data, 1)
    panels.figure.set_dpi(110)
    canvas = FigureCanvasAgg(panels.figure)
    images: list[Image.Image] = []
    for frame in range(len(data["times"])):
        panels.show([frame])
        canvas.draw()
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        images.append(image.quantize(method=Image.Quantize.MAXCOVERAGE))
        panels.figure.set_layout_engine("none")  # the first frame's layout stays, so nothing jumps
    duration = float(np.clip(1000 / data["fps"], 20, 60_000))  # what GIF viewers honour
    images[0].save(file, save_all=True, append_images=images[1:], duration=duration, loop=0)


def curves(data: Data, file: str) -> None:
    """Draw the energy and the masses against time."""
    figure = Figure(figsize=(9, 3.4))
    figure.suptitle(data["title"])
    energy, mass = figure.subplots(1, 2)
    lines, legend, highest = [], [], 0.0
    several = len(data["labels"]) > 1
    for run, label in enumerate(data["labels"]):
        t, energies, *masses = data[f"columns{run}"]
        marks = {"marker": "o" if len(t) <= 30 else "", "markersize": 3}
        energy.plot(t, energies, color=f"C{run}" if several else "0.15", **marks)
        for species, (name, values) in enumerate(zip(data[f"names{run}"], masses, strict=True)):
            # The colour tells runs apart if there are several, and species otherwise.
            colour, dashes = (run, _DASHES[species % len(_DASHES)]) if several else (species, "-")
            lines += mass.plot(t, values, color=f"C{colour}", linestyle=dashes, **marks)
            legend.append(f"{name}, {label}" if label else name)
            highest = max(highest, values.max())
    mass.legend(lines, legend)
    # From zero, or the round-off in a conserved mass would fill the axis.
    mass.set_ylim(0, 1.1 * highest or 1)
    for axes, label in ((energy, "energy"), (mass, "mass")):
        axes.set(xlabel="t", ylabel=label)
        _lighten(axes)
    figure.savefig(file, bbox_inches="tight")


def _scale(values: np.ndarray, data: Data) -> ScalarMappable:
    low, high = data["limits"] or (values.min(), values.max())
    if not data["limits"] and high - low <= 1e-10 * abs(high):  # uniform, but for round-off
        low, high = sorted([0, 2 * high or 1])
    return ScalarMappable(Normalize(low, high), data["cmap"])


def _lighten(axes: Any) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)


if __name__ == "__main__":
    kind, arrays, file, style = sys.argv[1:]
    matplotlib.rcdefaults()
    matplotlib.rcParams.update(_STYLE)
    draw = {"row": row, "animation": animation, "curves": curves}[kind]
    draw(dict(np.load(arrays)) | json.loads(style), file)
