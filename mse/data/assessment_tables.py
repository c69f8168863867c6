"""The tables that come with an outside assessment and bear on no fit: its survivors' covariance, and its cautions."""

import numpy as np

from mse.data.model_tables import ModelTables
from mse.data.series_tables import STOCK, VARIANT
from mse.errors import InputError
from mse.files.cautions import KINDS, Caution, from_findings
from mse.files.tables import Column, Table, read_table

_ROUNDING = 1e-3  # of the largest eigenvalue: how far printed digits may take one below zero


def load_survivor_errors(tables: ModelTables) -> dict[str, np.ndarray]:
    """By stock, the root of the covariance of the log numbers at each age but the youngest."""
    columns = [VARIANT, STOCK, Column("age", "integer"), Column("other_age", "integer"), Column("covariance")]
    table = tables.open("survivors_covariance", lambda path: read_table(path, columns))
    if table is None:
        return {}
    first, last = tables.spec.ages[0] + 1, tables.spec.ages[1]
    for column in ("age", "other_age"):
        problem = f"age {{{column}}} is not among the survivors' ages, {first} to {last}."
        table.refuse(~table.frame[column].between(first, last), problem)
    table.require_unique(["stock", "age", "other_age"])
    stocks = table.frame["stock"].unique()
    return {stock: _root(table.where(table.frame["stock"] == stock), first, last) for stock in stocks}


def _root(table: Table, first: int, last: int) -> np.ndarray:
    """A pair of ages needs only one row, and one with none has no covariance."""
    rows, columns = (table.frame[column].to_numpy(dtype=int) - first for column in ("age", "other_age"))
    given = table.frame["covariance"].to_numpy()
    covariance = np.zeros((last + 1 - first, last + 1 - first))
    covariance[rows, columns] = given
    covariance[columns, rows] = given
    is_symmetric = np.isclose(covariance[rows, columns], given, rtol=_ROUNDING)
    table.refuse(~is_symmetric, "ages {age} and {other_age} have two covariances. Keep one.")
    variances, axes = np.linalg.eigh(covariance)
    if variances[0] < -_ROUNDING * variances[-1]:
        raise InputError(f"{table.path}: no errors can have these covariances. Check them, and each age's variance.")
    return (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T


def load_cautions(tables: ModelTables) -> list[Caution]:
    columns = [VARIANT, Column("kind", "label"), Column("finding", "text")]
    table = tables.open("cautions", lambda path: read_table(path, columns))
    if table is None:
        return []
    rows = table.with_names("kind", KINDS).frame
    return from_findings(zip(rows["kind"], rows["finding"], strict=True))
