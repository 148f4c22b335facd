"""Solves with a sparse matrix that joins several fields, and whose entries keep changing."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from hoc_petsc.arrays import Array
from hoc_petsc.engines.piece import Piece
from hoc_petsc.engines.rows import weighted_rows
from hoc_petsc.kernels.expressions import Offset

HERE: Offset = (0, 0, 0)


class Link(NamedTuple):
    """A kind of entry: in the rows of one field, that of a field at an offset from the node."""

    row: int
    column: int
    offset: Offset = HERE


class BlockSolver(Protocol):
    """Its methods are collective. Arrays have the piece's shape, after a first index."""

    def set_entries(self, entries: Array) -> None:
        """By link. It keeps no reference to them."""

    def solve(self, values: Array) -> None:
        """Replace a right-hand side, by field, with the solution. The caller checks it."""

    def close(self) -> None: ...


def node_matrices(links: Sequence[Link], entries: Array) -> Array:
    """Of links within a node, indexed [node, row, column]."""
    count = 1 + max(link.row for link in links)
    matrices = np.zeros((entries[0].size, count, count))
    for link, values in zip(links, entries, strict=True):
        matrices[:, link.row, link.column] += values.reshape(-1)
    return matrices


class NodeBlocks:
    """For links within nodes alone. Each node is solved by itself, so the ranks need not talk."""

    def __init__(self, links: Sequence[Link]):
        self._links = links

    def set_entries(self, entries: Array) -> None:
        self._matrices = node_matrices(self._links, entries)

    def solve(self, values: Array) -> None:
        columns = values.reshape(len(values), -1).T[..., None]
        try:
            if len(values) == 1:
                columns /= self._matrices
            else:
                columns[...] = np.linalg.solve(self._matrices, columns)
        except np.linalg.LinAlgError:
            values[...] = np.nan

    def close(self) -> None:
        """It holds nothing but arrays."""


class SparseRows:
    """The piece's rows in CSR form, with a node's fields side by side. No column comes twice."""

    def __init__(self, piece: Piece, links: Sequence[Link], numbering: Array):
        self.fields = count = 1 + max(link.row for link in links)
        nodes = np.arange(np.prod(piece.shape))
        rows = np.concatenate([count * nodes + link.row for link in links])
        shifted = (weighted_rows(piece, {e.offset: np.ones(())}, numbering)[1] for e in links)
        pairs = zip(shifted, links, strict=True)
        columns = np.concatenate([count * own.astype(np.int64) + e.column for own, e in pairs])
        width = int(columns.max()) + 1
        places, self._slots = np.unique(rows * width + columns, return_inverse=True)
        self.size, kind = count * len(nodes), numbering.dtype
        self.starts = np.searchsorted(places, width * np.arange(self.size + 1)).astype(kind)
        self.columns = (places % width).astype(kind)

    def values(self, entries: Array) -> Array:
        return np.bincount(self._slots, entries.reshape(-1))
