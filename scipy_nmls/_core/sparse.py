"""Jacobians that are sparse matrices or linear operators, through SciPy's own tools."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, splu

from scipy_nmls._core.arrays import Array, Indices, as_numbers
from scipy_nmls._core.returned import wrong_jacobian_shape

# Products that estimate the length of each column of a linear operator, to about a quarter.
COLUMN_DRAWS = 8
# J'J is factorised only if it and its factors have at most this many times the entries of J.
MOST_FILL = 50


class Operator:
    """J as the core needs it: with the free variables first. `matrix` has the user's order."""

    def __init__(self, matrix: Any, free: Indices | None) -> None:
        self.matrix, self.transposed, self.total = matrix, matrix.T, matrix.shape[1]
        self.free = np.arange(self.total) if free is None else free
        self.order = None
        if free is not None:
            self.order = np.concatenate([free, np.delete(np.arange(self.total), free)])

    def times(self, v: Array) -> Array:
        if self.order is not None:
            v, given = np.zeros(self.total), v
            v[self.free] = given
        return np.ascontiguousarray(self.matrix @ v, dtype=np.float64)

    def transposed_times(self, w: Array) -> Array:
        product = np.ascontiguousarray(self.transposed @ w, dtype=np.float64)
        return product if self.order is None else product[self.order]

    def diagonal(self, weights: Array | None) -> Array:
        """Of J'WJ. None stands for weights of 1."""
        draws = np.random.default_rng(0).normal(size=(COLUMN_DRAWS, self.matrix.shape[0]))
        draws *= 1 if weights is None else np.sqrt(abs(weights))
        squares: Array = np.mean([self.transposed_times(w) ** 2 for w in draws], axis=0)
        return squares[: len(self.free)]

    def gram(self, weights: Array | None) -> Array:
        n, factors = len(self.free), 1 if weights is None else weights
        return np.array([self.transposed_times(factors * self.times(v))[:n] for v in np.eye(n)])

    def factorise(self, weights: Array | None, damping: Array) -> Callable[[Array], Array] | None:
        """A solver for J'WJ + diag(damping), or None if its factors might be dense."""
        return None


class SparseOperator(Operator):
    @cached_property
    def columns(self) -> Any:
        """Those of the free variables."""
        return self.matrix if self.order is None else self.matrix[:, self.free]

    def diagonal(self, weights: Array | None) -> Array:
        weights = np.ones(self.matrix.shape[0]) if weights is None else weights
        squares: Array = self.columns.power(2).T @ weights
        return squares

    def gram(self, weights: Array | None) -> Array:
        return np.ascontiguousarray(self._sparse_gram(weights).toarray())

    def _sparse_gram(self, weights: Array | None) -> Any:
        J = self.columns
        return J.T @ (J if weights is None else _diagonal_matrix(weights) @ J)

    def factorise(self, weights: Array | None, damping: Array) -> Callable[[Array], Array] | None:
        most, row_lengths = MOST_FILL * self.columns.nnz, np.diff(self.columns.tocsr().indptr)
        moves = np.flatnonzero(damping < np.inf)
        if np.square(row_lengths, dtype=float).sum() > most or not len(moves):
            return None
        A = self._sparse_gram(weights).tocsr()[moves][:, moves] + _diagonal_matrix(damping[moves])
        if _envelope(A) > most:
            return None
        try:
            factors = splu(A.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        except RuntimeError:  # singular
            return None
        if not (factors.U.diagonal() > 0).all():
            return None

        def solve(b: Array) -> Array:
            solution = np.zeros(len(b))
            solution[moves] = factors.solve(b[moves])
            return solution

        return solve


def _diagonal_matrix(entries: Array) -> Any:
    places = np.arange(len(entries))
    return sparse.csr_array((entries, (places, places)))


def _envelope(A: Any) -> int:
    """The entries that a factor of A can have, in an order that makes its band narrow."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee  # slow to import

    A = sparse.csr_matrix(A + _diagonal_matrix(np.ones(A.shape[0])))
    places = np.argsort(reverse_cuthill_mckee(A, symmetric_mode=True))
    return int((places - np.minimum.reduceat(places[A.indices], A.indptr[:-1])).sum())


class Pattern:
    """The entries of J that differences must find, column by column of the free variables."""

    def __init__(
        self, pattern: Any, shape: tuple[int, int], is_complex: bool, free: Indices | None
    ) -> None:
        expected = (shape[0] // 2 if is_complex else shape[0], shape[1])
        if is_complex and pattern.shape == expected:
            pattern = pattern[np.arange(shape[0]) // 2]
        if pattern.shape != shape:
            raise ValueError(
                f"jac_sparsity must have shape {expected}, a row for each residual and a column "
                f"for each variable; got shape {pattern.shape}."
            )
        self.shape, self.free = shape, free
        self.columns = sparse.csc_array(pattern if free is None else pattern[:, free])
        self.starts, self.rows = _indices(self.columns)
        lengths = np.zeros(shape[1] + 1, self.columns.indptr.dtype)
        lengths[1:][slice(None) if free is None else free] = np.diff(self.starts)
        self.all_starts = np.cumsum(lengths, dtype=lengths.dtype)

    def by_rows(self) -> tuple[Indices, Indices]:
        """Where each row starts, and its columns in order."""
        return _indices(self.columns.tocsr())

    def filled_with(self, entries: Array) -> Operator:
        matrix = sparse.csc_array((entries, self.columns.indices, self.all_starts), self.shape)
        return SparseOperator(matrix, self.free)


def _indices(matrix: Any) -> tuple[Indices, Indices]:
    matrix.sort_indices()
    return matrix.indptr.astype(np.intp), matrix.indices.astype(np.intp)


def as_pattern(jac_sparsity: Any) -> Any:
    """True for each entry that is not 0."""
    if not sparse.issparse(jac_sparsity):
        jac_sparsity = np.atleast_2d(as_numbers(jac_sparsity, "jac_sparsity"))
    if jac_sparsity.ndim != 2:
        raise ValueError(f"jac_sparsity must be a matrix; got shape {jac_sparsity.shape}.")
    matrix: Any = sparse.csr_array(jac_sparsity)
    return sparse.csr_array(matrix != 0)


def as_residual_jacobian(
    returned: Any,
    shape: tuple[int, int],
    is_complex: bool,
    free: Indices | None,
    was_dense: bool | None,
) -> Any:
    """A contiguous array or an `Operator`: whichever the first Jacobian of the run was."""
    if returned is None:
        raise TypeError("The Jacobian is None. Is a `return` missing in jac?")
    is_operator = isinstance(returned, LinearOperator)
    if not (is_operator or sparse.issparse(returned)):
        returned = as_numbers(returned, "The Jacobian")
        if was_dense is not False:
            return returned
        returned = returned.reshape(-1, returned.shape[-1] if returned.ndim else 1)
    has_parts = np.dtype(returned.dtype).kind == "c"
    if returned.shape != (shape[0] // (1 + has_parts), shape[1]):
        raise wrong_jacobian_shape(returned.shape, *shape, is_complex)
    if was_dense:
        return as_numbers(returned @ np.eye(shape[1]), "The Jacobian")
    if is_operator:
        return Operator(_real_operator(returned) if has_parts else returned, free)
    matrix = sparse.csr_array(returned)
    if has_parts:
        interleaved = np.arange(shape[0]).reshape(2, -1).T.ravel()
        matrix = sparse.csr_array(sparse.vstack([matrix.real, matrix.imag]))[interleaved]
    return SparseOperator(matrix.astype(np.float64, copy=True), free)


def _real_operator(J: Any) -> Any:
    """Each complex row becomes two."""

    def times(v: Array) -> Any:
        return np.ascontiguousarray(J.matvec(v.ravel()), dtype=complex).view(float)

    def transposed_times(w: Array) -> Any:
        return J.rmatvec(np.ascontiguousarray(w.ravel()).view(complex)).real

    new_operator: Any = LinearOperator
    return new_operator((2 * J.shape[0], J.shape[1]), times, transposed_times, dtype=float)
