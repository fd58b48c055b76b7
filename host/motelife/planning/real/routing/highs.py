"""Linear programs for HiGHS, built from sparse entries."""

from collections.abc import Sequence
from typing import Any

import highspy
import numpy as np
from scipy.sparse import csc_array

from motelife.errors import SolverError
from motelife.planning.real.network.arrays import Floats, Ints

Entries = Sequence[tuple[Ints | int, Ints | int, Floats | float]]  # rows, columns and values, which broadcast


def program(cost: Floats, entries: Entries, row_lower: Floats, row_upper: Floats) -> Any:
    """Minimise cost · x over x ≥ 0."""
    parts = [np.broadcast_arrays(*map(np.atleast_1d, entry)) for entry in entries]
    rows, columns, values = (np.concatenate(each) for each in zip(*parts, strict=True))
    matrix = csc_array((values, (rows, columns)), shape=(len(row_lower), len(cost)))
    matrix.eliminate_zeros()
    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_, model.col_lower_, model.col_upper_ = cost, np.zeros(len(cost)), np.full(len(cost), np.inf)
    model.row_lower_, model.row_upper_ = row_lower, row_upper
    model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("parallel", "off")
    highs.setOptionValue("presolve", "off")
    highs.passModel(model)
    return highs


def solve(highs: Any) -> tuple[Floats, Floats]:
    """The columns' values and the rows' duals. If the last basis leads nowhere, it starts once more without one."""
    for _ in range(2):
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            solution = highs.getSolution()
            return np.array(solution.col_value), np.array(solution.row_dual)
        highs.clearSolver()
    raise SolverError("HiGHS could not solve for the flows. Try another --seed.")
