"""The physical groups in the `MeshData` of DOLFINx's gmsh reader."""

from typing import Any

import numpy as np


def regions(data: Any, cells: int) -> dict[str | int, np.ndarray]:
    """Return which of the own `cells` belong to each group of cells. Collective."""
    return _members(data, data.cell_tags, np.arange(cells))


def facet_groups(data: Any, cells: int) -> dict[str | int, np.ndarray]:
    """Return which facets of the own `cells` belong to each group of facets. Collective."""
    if data.facet_tags is None:
        return {}
    topology = data.mesh.topology
    topology.create_connectivity(topology.dim, topology.dim - 1)
    links = topology.connectivity(topology.dim, topology.dim - 1).array
    per_cell = len(data.mesh.ufl_domain().ufl_coordinate_element().reference_topology[-2])
    return _members(data, data.facet_tags, links.reshape(-1, per_cell)[:cells])


def _members(data: Any, tags: Any, entities: np.ndarray) -> dict[str | int, np.ndarray]:
    """A group without a name goes by its number."""
    if tags is None:
        return {}
    names = {g.tag: name for name, g in data.physical_groups.items() if g.dim == tags.dim and name}
    used = np.concatenate(data.mesh.comm.allgather(np.unique(tags.values))).tolist()
    return {
        names.get(tag, tag): np.isin(entities, tags.find(tag)) for tag in sorted({*names, *used})
    }
