"""`bayescate score`"""

import itertools
import sys
from argparse import Namespace
from collections.abc import Hashable, Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from bayescate.cli.shared import (
    account_of,
    asked_contrasts,
    columns_in,
    connect,
    known_propensity,
    options_of,
    with_identifiers,
    write_csv,
)
from bayescate.core.estimator import Estimator
from bayescate.core.parallel import ProgressBar, dask_client, run_tasks
from bayescate.core.sample import with_columns
from bayescate.core.treatments import TWO_ARMS
from bayescate.core.writing import atomic_path
from bayescate.data.aliases import TableLike
from bayescate.data.reading.options import Memory
from bayescate.data.reading.table import Table
from bayescate.frequentist.storage import holds_a_pickle
from bayescate.loading import load

BATCHES_ON_A_CLUSTER = 16


def run(arguments: Namespace, stack: ExitStack) -> None:
    if arguments.out and arguments.out.resolve() in (arguments.file.resolve(), arguments.model.resolve()):
        raise ValueError(f"--out {arguments.out} would replace an input. Give another file.")
    if arguments.out and arguments.out.suffix.lower() not in (".csv", ".parquet"):
        raise ValueError(f"--out must end in .csv or .parquet, not {arguments.out.name!r}.")
    if not arguments.no_pickle and arguments.model.is_file() and holds_a_pickle(arguments.model):
        print(
            f"{arguments.model} holds pickled models, which can run any code. --no-pickle refuses them.",
            file=sys.stderr,
        )
    model = load(arguments.model, allow_pickle=not arguments.no_pickle).set_params(n_jobs=arguments.jobs)
    connect(arguments.scheduler, stack)
    outputs = _scored(model, arguments)
    if arguments.out is None:
        _write_text(outputs, sys.stdout)
        return
    with atomic_path(arguments.out) as temporary:
        if arguments.out.suffix.lower() == ".parquet":
            _write_parquet(outputs, temporary)
        else:
            with temporary.open("w", encoding="utf-8", newline="") as file:
                _write_text(outputs, file)
    print(f"Wrote {arguments.out}", file=sys.stderr)


def _scored(model: Estimator, arguments: Namespace) -> Iterator[pd.DataFrame]:
    sample, propensity = model.result_.sample, known_propensity(arguments.propensity)
    columns, asked = sample.encoder.columns, asked_contrasts(arguments, sample)
    if sample.treatment_kind.design != TWO_ARMS:
        contrasts = sample.treatment_kind.contrasts(asked["treatment"], asked["against"], sample.index, None)
        print(f"Effects: {'; '.join(contrast.words for contrast in contrasts)}", file=sys.stderr)
    names = {column.name: column.kind for column in columns}
    wanted = [*names, *([arguments.id] if arguments.id else []), *columns_in(propensity)]

    def rows_of(table: Table) -> tuple[pd.DataFrame, TableLike]:
        for name in names:
            if f"{name}.1" not in names:
                table.find_sole(name)
        x = table.frame(names, {column.name: column.levels for column in columns})
        return x, with_columns(propensity, lambda name: table.read(name, "number"))

    options = options_of(arguments, wanted).remembering(Memory.from_json(model.file_reading_))
    done, batches = 0, Table.in_batches(arguments.file, options)
    with ProgressBar(label="scoring" if arguments.out and not arguments.quiet else None, unit=" rows") as bar:
        for tables in itertools.batched(batches, BATCHES_ON_A_CLUSTER if dask_client() else 1):
            parts, shared = [rows_of(table) for table in tables], (model, arguments.level, asked)
            if not done:
                account = account_of(
                    tables[0], {str(name): ("covariate", values) for name, values in parts[0][0].items()}
                )
                bar.write("\n".join([f"The first rows of {arguments.file}", account, *tables[0].notes]), sys.stderr)
            results = run_tasks(_score, shared, parts, -1) if dask_client() else [_score(shared, parts[0])]
            for table, effects in zip(tables, results, strict=True):
                yield with_identifiers(effects, table, arguments.id, done + 1)
                done += len(effects)
                bar.update(len(effects))


def _score(shared: tuple[Estimator, float, dict[str, Hashable]], part: tuple[pd.DataFrame, TableLike]) -> pd.DataFrame:
    """One line for each row. Several arms stand side by side."""
    (model, level, asked), (x, propensity) = shared, part
    effects = model.effect(x, level=level, propensity=propensity, **asked)
    if effects.index.nlevels == 1:
        return effects
    arms = {
        arm: effects[effects.index.codes[0] == code].droplevel(0) for code, arm in enumerate(effects.index.levels[0])
    }
    return pd.concat([table.add_prefix(f"{arm}_") for arm, table in arms.items()], axis=1)


def _write_text(outputs: Iterable[pd.DataFrame], file: IO[str]) -> None:
    for number, output in enumerate(outputs):
        write_csv(output, file, header=number == 0)


def _write_parquet(outputs: Iterator[pd.DataFrame], path: Path) -> None:
    first = pa.Table.from_pandas(next(outputs), preserve_index=False)
    with parquet.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for output in outputs:
            writer.write_table(pa.Table.from_pandas(output, first.schema, preserve_index=False))
