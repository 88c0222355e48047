"""Parquet, as a file or a folder, and Feather."""

import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import feather, parquet

from bayescate.data.notices import counted, listing
from bayescate.data.reading.formats.source import Source
from bayescate.data.reading.options import Options
from bayescate.data.reading.stored import UNTYPED, Stored, damage_named, fold_name

BATCH_ROWS = 100_000
_TRIAL_ROWS = 32
_TEXTS = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"

# pandas teaches Arrow its periods and intervals on first use. Before that they would be read as plain numbers.
pa.array(pd.array([], dtype="period[D]"))


def read_parquet(source: Source, options: Options) -> Stored:
    notes: list[str] = []
    return Stored.typed(_joined(_parquet_tables(source, options, notes, whole=True), options), notes=notes)


def parquet_batches(source: Source, options: Options) -> Iterator[Stored]:
    notes: list[str] = []
    first = 1
    for table in _parquet_tables(source, options, notes, whole=False):
        yield Stored.typed(table, first, notes if first == 1 else ())
        first += len(table)


def read_feather(source: Source, options: Options) -> Stored:
    def tables(file: IO[bytes]) -> Iterator[pa.Table]:
        with damage_named("Feather"):
            if source.head.startswith(b"FEA1"):
                yield feather.read_table(file)
                return
            reader = pa.ipc.open_file(file) if source.head.startswith(b"ARROW1") else pa.ipc.open_stream(file)
            yield reader.schema.empty_table()
            batches = (
                map(reader.get_batch, range(reader.num_record_batches)) if hasattr(reader, "get_batch") else reader
            )
            yield from (pa.Table.from_batches([batch]) for batch in batches)

    with source.seekable() as file:
        table = _joined(tables(file), options)
    return Stored.typed(_index_first(table, table.schema, 0, len(table)))


def _joined(tables: Iterable[pa.Table], options: Options) -> pa.Table:
    parts, size = [], 0
    for table in tables:
        size += max(table.get_total_buffer_size(), _text_bytes(table))
        options.limits.check_unpacked(size)
        parts.append(table)
    if all(part.schema.equals(parts[0].schema) for part in parts):
        return pa.concat_tables(parts)
    try:
        return pa.concat_tables(parts, promote_options="permissive")
    except pa.ArrowException as error:
        raise ValueError(f"The folder's files do not hold one table ({error}). Give one of them.") from None


def _text_bytes(table: pa.Table | pa.RecordBatch) -> int:
    """The size of the text, with a value that is stored once counted for each row that has it."""

    def size(array: pa.Array) -> int:
        coded = pa.types.is_dictionary(array.type)
        if (text := array.dictionary if coded else array).type not in _TEXTS:
            return 0
        lengths = pc.binary_length(text)
        return pc.sum(lengths.take(array.indices) if coded else lengths).as_py() or 0

    return sum(size(chunk) for column in pa.table(table).columns for chunk in column.chunks)


def _parquet_tables(source: Source, options: Options, notes: list[str], whole: bool) -> Iterator[pa.Table]:
    folder = source.path
    for part in _parts(source, notes) if folder.is_dir() else [source]:
        keys = [name.partition("=") for name in part.path.relative_to(folder).parts[:-1] if "=" in name]
        with part.seekable() as file:
            for table in _file_tables(file, options, whole):
                for name, _, text in (key for key in keys if key[0] not in table.column_names):
                    value = pa.scalar(None if text == _NULL_PARTITION else unquote(text), pa.string())
                    table = table.append_column(
                        pa.field(name, value.type, metadata=UNTYPED), pa.repeat(value, len(table))
                    )
                yield table


def _parts(source: Source, notes: list[str]) -> list[Source]:
    """A folder's Parquet files, part-2 before part-10."""
    folder = source.path
    if (folder / "_delta_log").is_dir():
        raise ValueError(f"{folder} is a Delta table, whose files may hold deleted rows. Export it as Parquet.")

    def in_order(path: Path) -> list[str]:
        return [piece.zfill(20) if piece.isdigit() else piece for piece in re.split(r"(\d+)", str(path))]

    paths = [path for path in folder.rglob("*") if path.is_file()]
    visible = [
        path
        for path in paths
        if not any(name[0] in "._" and "=" not in name for name in path.relative_to(folder).parts)
    ]
    files = [Source(path, source.limits) for path in sorted(visible, key=in_order)]
    others = [file for file in files if not file.head.startswith(b"PAR1") and file.path.suffix != ".parquet"]
    if len(others) == len(files):
        raise ValueError(f"{folder} is a folder with no Parquet file in it. Give the table's own file.")
    if others:
        names = listing(file.path.name for file in others)
        notes.append(f"Skipped {counted(len(others), 'file')} in another format than Parquet: {names}.")
    return [file for file in files if file not in others]


def _file_tables(file: IO[bytes], options: Options, whole: bool) -> Iterator[pa.Table]:
    with damage_named("Parquet"):
        reader = parquet.ParquetFile(file, pre_buffer=False, buffer_size=2**20)
    schema, metadata = reader.schema_arrow, reader.metadata
    options.limits.check_columns(len(schema))
    if whole:
        stated = sum(metadata.row_group(k).total_byte_size for k in range(metadata.num_row_groups))
        options.limits.check_unpacked(max(stated, 8 * metadata.num_rows * len(schema)))
        # Parquet states the size of repeated text only once, so the first rows must show it.
        with damage_named("Parquet"):
            first = list(itertools.islice(reader.iter_batches(_TRIAL_ROWS), 1))
        options.limits.check_unpacked(sum(_text_bytes(batch) / len(batch) for batch in first) * metadata.num_rows)
    wanted = set(map(fold_name, options.wanted))
    columns = None if whole else [name for name in schema.names if fold_name(name) in wanted]
    # With a column absent, all are read, so that the message can list them.
    columns = columns if columns and len(columns) >= len(wanted) else None
    done = 0
    with damage_named("Parquet"):
        for batch in reader.iter_batches(BATCH_ROWS, columns=columns) if metadata.num_rows else [reader.read(columns)]:
            yield _index_first(pa.table(batch), schema, done, metadata.num_rows)
            done += len(batch)


def _index_first(table: pa.Table, schema: pa.Schema, done: int, total: int) -> pa.Table:
    """pandas stores its index after the columns, or as a range in the metadata."""
    for index in reversed((schema.pandas_metadata or {}).get("index_columns", [])):
        if isinstance(index, dict):
            fits = len(range(index["start"], index["stop"], index["step"])) == total
            if index["name"] is not None and fits and str(index["name"]) not in schema.names:
                values = index["start"] + index["step"] * np.arange(done, done + len(table))
                table = table.add_column(0, str(index["name"]), pa.array(values))
        elif index in table.column_names:
            name = "" if index.startswith("__index_level_") else index
            table = table.drop_columns(index).add_column(0, name, table[index])
    return table
