"""The linear system that each of `newton`'s steps solves for the change in the prices.

Its rows are the nodes' flows, the accounts, and q. It is a sum of one small block for each mode, a diagonal, and a
border of ones between the accounts and q. In a large network the links of a mode are far apart, so most of a block's
entries are tiny. The others make a sparse matrix, whose LU factors precondition GMRES on the whole system.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import LinearOperator, gmres, splu

from motelife.planning.ideal.model.network import Floats, Ints

MAX_DENSE_ROWS = 800  # a dense solve needs no set-up, but its time grows as the cube of the rows
_NEGLIGIBLE = 1e-4  # beside a diagonal of ones; larger makes sparser factors and more iterations
_RESIDUAL = 1e-8  # relative; if GMRES misses it a thousandfold, the dense solve takes over
_MAX_ITERATIONS = 40  # of GMRES, which limits the time lost when the factors are poor


@dataclass(frozen=True)
class PriceSystem:
    rows: Ints  # [mode, entry]: where each block's entries belong; `size` for the sink's and the padding's
    blocks: Floats
    diagonal: Floats  # of all rows but q's
    first_account: int

    @property
    def size(self) -> int:
        return len(self.diagonal) + 1

    def solve(self, right: Floats) -> Floats:
        scale = self._scale[:-1]
        right = scale * right
        if self.size <= MAX_DENSE_ROWS:
            return np.asarray(scale * np.linalg.solve(self._dense(), right))
        preconditioned = LinearOperator(
            (self.size,) * 2, lambda guess: self._times(self._factors.solve(guess)), dtype=float
        )
        solution, _ = gmres(preconditioned, right, rtol=_RESIDUAL, restart=_MAX_ITERATIONS, maxiter=1)
        if np.linalg.norm(preconditioned @ solution - right) > 1e3 * _RESIDUAL * np.linalg.norm(right):
            return np.asarray(scale * np.linalg.solve(self._dense(), right))
        return np.asarray(scale * self._factors.solve(solution))

    def inverse_among(self, rows: Ints) -> Floats:
        """These rows and columns of the inverse. For a large system they are an estimate."""
        if self.size <= MAX_DENSE_ROWS:
            inverse = np.linalg.inv(self._dense())[np.ix_(rows, rows)]
        else:
            inverse = self._factors.solve((np.arange(self.size)[:, None] == rows).astype(float))[rows]
        return np.asarray(inverse * self._scale[rows] * self._scale[rows, None])

    @cached_property
    def _scale(self) -> Floats:
        """The factors that scale the diagonal to ones. The last, 0, removes the sink's and the padding's entries."""
        own = np.bincount(self.rows.ravel(), np.einsum("mii->mi", self.blocks).ravel(), self.size + 1)
        return np.append((own[:-2] + self.diagonal) ** -0.5, [1.0, 0.0])

    def _dense(self) -> Floats:
        side = self.size + 1
        cells = (self.rows[:, :, None] * side + self.rows[:, None, :]).ravel()
        matrix = np.asarray(np.bincount(cells, self.blocks.ravel(), side * side), dtype=float)
        matrix[: (side - 2) * (side + 1) : side + 1] += self.diagonal
        matrix = matrix.reshape(side, side)[:-1, :-1]
        matrix[self.first_account : -1, -1] = matrix[-1, self.first_account : -1] = 1.0
        return np.asarray(matrix * self._scale[:-1] * self._scale[:-1, None])

    def _times(self, vector: Floats) -> Floats:
        scaled = np.append(vector, 0.0) * self._scale
        product = np.bincount(self.rows.ravel(), (self.blocks @ scaled[self.rows][:, :, None]).ravel(), self.size + 1)
        total = np.append(product[:-2] + self.diagonal * scaled[:-2], scaled[self.first_account : -2].sum())
        total[self.first_account : -1] += scaled[-2]
        return np.asarray(total * self._scale[:-1])

    @cached_property
    def _factors(self) -> Any:
        scale = self._scale[self.rows]
        blocks = self.blocks * scale[:, :, None] * scale[:, None, :]
        mode, first, second = np.unravel_index(np.flatnonzero(np.abs(blocks) > _NEGLIGIBLE), blocks.shape)
        each = np.arange(self.size - 1)
        accounts = each[self.first_account :]
        q_row = np.full(len(accounts), self.size - 1)
        border = self._scale[accounts]
        values = [blocks[mode, first, second], self.diagonal * self._scale[:-2] ** 2, border, border]
        rows, columns = (
            [self.rows[mode, first], each, accounts, q_row],
            [self.rows[mode, second], each, q_row, accounts],
        )
        matrix = csc_array((np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), (self.size,) * 2)
        try:
            return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        except RuntimeError as error:
            raise np.linalg.LinAlgError from error
