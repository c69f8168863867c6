"""Least squares on factors with many levels, for many records, where some combinations have no data."""

from collections.abc import Collection, Mapping

import numpy as np
from scipy import sparse

Codes = Mapping[str, np.ndarray]


class LinearModel:
    """Every level has its own column, so the coefficients are not unique, though what the data determine is.

    Of all the best fits it takes the one with the smallest `interactions`. An empty cell then has none, and is
    predicted from the main effects.
    """

    def __init__(
        self,
        codes: Codes,
        levels: Mapping[str, int],
        interactions: Collection[str],
        covariates: np.ndarray,
        responses: np.ndarray,
    ) -> None:
        ends = np.cumsum(list(levels.values()))
        self.columns = {name: slice(end - count, end) for (name, count), end in zip(levels.items(), ends, strict=True)}
        self._factor_columns, self._centre = ends[-1], covariates.mean(axis=0)
        spread = covariates.std(axis=0)
        design = sparse.hstack(
            [self._indicators(codes), (covariates - self._centre) / np.where(spread > 0, spread, 1)], format="csr"
        )
        gram = (design.T @ design).toarray()
        self.counts = np.diag(gram).copy()
        scale = 1 / np.sqrt(np.maximum(self.counts, 1))
        values, vectors = np.linalg.eigh(gram * np.outer(scale, scale))
        is_known, vectors = values > 1e-10 * values[-1], vectors * scale[:, None]
        solution = vectors[:, is_known] @ ((vectors[:, is_known].T @ (design.T @ responses)) / values[is_known, None])
        self._unknown = np.linalg.qr(vectors[:, ~is_known])[0]
        small = np.concatenate([np.zeros(0, int), *(np.arange(len(gram))[self.columns[name]] for name in interactions)])
        if len(small):
            solution -= self._unknown @ np.linalg.lstsq(self._unknown[small], solution[small], rcond=1e-7)[0]
        self.coefficients = solution

    def _indicators(self, codes: Codes) -> sparse.csr_array:
        columns = np.column_stack([codes[name] + self.columns[name].start for name in self.columns])
        starts = np.arange(0, columns.size + 1, columns.shape[1])
        return sparse.csr_array(
            (np.ones(columns.size), columns.ravel(), starts), shape=(len(columns), self._factor_columns)
        )

    def predict(self, codes: Codes) -> tuple[np.ndarray, np.ndarray]:
        """[row, response] at the covariates' means, and whether the data alone determine each row."""
        rows, factors = self._indicators(codes), slice(self._factor_columns)
        return rows @ self.coefficients[factors], np.abs(rows @ self._unknown[factors]).max(axis=1, initial=0) < 1e-6
