"""Tables as Parquet, where every column keeps its type and text needs no guard."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from fdes._types import FilePath
from fdes._writing.atomic import atomic_write

_ABOUT = "fdes"  # The key of a file's metadata that holds the attributes, as JSON.


def _column(values: pd.Series) -> pa.Array:
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # Mixed labels, say.
        return pa.array([None if v is None else str(v) for v in values.where(values.notna(), None)])


def _arrow(table: pd.DataFrame) -> pa.Table:
    columns = [_column(table.iloc[:, i]) for i in range(table.shape[1])]
    return pa.table(columns, names=[str(name) for name in table.columns])


def write_parquet(
    tables: Iterable[pd.DataFrame],
    path: FilePath,
    about: Mapping[Any, Any],
    like: pd.DataFrame,
) -> None:
    """Write tables one under another, whole or not at all.

    The columns and their types are those of `like`. One that a table lacks is null there.
    """
    text = json.dumps(dict(about), default=lambda value: getattr(value, "tolist", value.__str__)())
    fields = [f.with_type(pa.string()) if f.type == pa.null() else f for f in _arrow(like).schema]
    schema = pa.schema(fields, {_ABOUT: text})
    with (
        atomic_write(path) as scratch,
        scratch.open("wb") as file,
        pq.ParquetWriter(file, schema) as writer,
    ):
        for table in map(_arrow, tables):
            columns = [
                table[f.name].cast(f.type)
                if f.name in table.schema.names
                else pa.nulls(len(table), f.type)
                for f in schema
            ]
            writer.write_table(pa.table(columns, schema=schema))
