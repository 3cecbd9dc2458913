"""The state of a batch: tuples, nested at will, of arrays and lists with a row for each episode."""

from typing import Any, TypeVar, cast

from noma_gym._util.arrays import Ints

Batch = TypeVar("Batch")


def with_rows(batch: Batch, rows: Ints, new: Batch) -> Batch:
    """A copy of `batch`, with the episodes of `new` in `rows`."""
    old: Any = batch
    if isinstance(old, tuple):
        parts = [with_rows(x, rows, y) for x, y in zip(old, cast(Any, new), strict=True)]
        return _like(old, parts)
    copy = old.copy()
    if isinstance(copy, list):
        for row, value in zip(rows.tolist(), cast(Any, new), strict=True):
            copy[row] = value
    else:
        copy[rows] = new
    return cast(Batch, copy)


def one_row(batch: Batch, row: int) -> Batch:
    """A batch of one episode, whose arrays are views."""
    old: Any = batch
    if isinstance(old, tuple):
        return _like(batch, [one_row(x, row) for x in old])
    return cast(Batch, old[row : row + 1])


def _like(old: Any, parts: list[Any]) -> Any:
    return old._make(parts) if hasattr(old, "_make") else tuple(parts)
