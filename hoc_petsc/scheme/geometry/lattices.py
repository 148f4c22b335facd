"""Measures the fluid in cells that a coast crosses, from a level set on a lattice in each.

Arrays are indexed [cell, x, y, z], by the axes that there are. The level set is taken as linear
along each edge of the lattice, so a straight coast's faces are exact.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hoc_petsc.arrays import Array

# By the number of axes: the parts that a cell's edge is cut into. A volume errs by about 1/n^2.
PARTS = {1: 16, 2: 16, 3: 6}


class Measures(NamedTuple):
    """For each cell. Volumes, faces and centroids are parts of the cell's own.

    `faces` is indexed [axis, side, cell], and `centroids` and `projections` [axis, cell]. The
    last are the coast's areas, seen along each axis.
    """

    volumes: Array
    faces: Array
    centroids: Array
    surfaces: Array
    projections: Array


def _ends(values: Array, dimension: int) -> tuple[Array, Array]:
    return np.delete(values, -1, dimension), np.delete(values, 0, dimension)


def _fractions(levels: Array, dimensions: Sequence[int]) -> Array:
    """The fluid part of each of the lattice's boxes that span some dimensions.

    It is that of the box's edges, most of all of those that cross the coast most steeply.
    """
    if not dimensions:
        return np.asarray(levels > 0, float)
    sums, weights = np.zeros(()), np.zeros(())
    for along in dimensions:
        first, second = _ends(levels, along)
        wet = np.maximum(first, 0) + np.maximum(second, 0)
        parts, slopes = wet / np.maximum(abs(first) + abs(second), 1e-300), second - first
        for other in (each for each in dimensions if each != along):
            parts, slopes = (np.add(*_ends(each, other)) / 2 for each in (parts, slopes))
        sums, weights = sums + parts * (slopes**2 + 1e-200), weights + slopes**2 + 1e-200
    return sums / weights


def one_body(levels: Array, nodes: Array, node_is_fluid: Array) -> Array:
    """The levels with one body of fluid left in each cell, or a thin dam would leak.

    It is the one that the node lies in. A solid node between two bodies keeps neither. `nodes`
    has each node's place in its lattice, indexed [axis, cell].
    """
    from scipy import ndimage

    within_a_cell = ndimage.generate_binary_structure(levels.ndim, 1)
    within_a_cell[[0, 2]] = False
    bodies = ndimage.label(levels > 0, within_a_cell)[0]
    lattice = tuple(range(1, levels.ndim))
    last = bodies.max(axis=lattice)
    is_single = (np.where(bodies, bodies, last.max()).min(axis=lattice) == last) | (last == 0)
    own = bodies[(np.arange(len(levels)), *nodes)]
    # A fluid node on the coast itself is in no body.
    kept = np.where(own, own, last * (is_single | node_is_fluid))
    return np.where(bodies == np.expand_dims(kept, lattice), levels, -np.abs(levels))


def measure(levels: Array, areas: Array) -> Measures:
    """`areas` are those of each cell's faces, indexed [axis, cell]."""
    lattice, count = tuple(range(1, levels.ndim)), levels.shape[1] - 1
    levels = levels / np.maximum(np.abs(levels).max(axis=lattice, keepdims=True), 1e-300)
    boxes = _fractions(levels, lattice)
    volumes = boxes.mean(axis=lattice)
    faces, centroids, normals = [], [], []
    for dimension, area in zip(lattice, areas, strict=True):
        others = tuple(each for each in lattice if each != dimension)
        sections = _fractions(levels, others)
        faces.append(sections.mean(axis=others)[:, [0, -1]].T)
        moments = boxes.mean(axis=others) @ ((np.arange(count) + 0.5) / count**2)
        centroids.append(moments / np.maximum(volumes, 1e-300))
        # By Gauss's theorem, the coast in a box closes what its faces leave open.
        area = np.expand_dims(area, lattice) / count ** len(others)
        normals.append(np.abs(np.diff(sections, axis=dimension)) * area)
    surfaces = np.sqrt(np.square(normals).sum(axis=0)).sum(axis=lattice)
    projections = [normal.sum(axis=lattice) for normal in normals]
    return Measures(volumes, np.array(faces), np.array(centroids), surfaces, np.array(projections))
