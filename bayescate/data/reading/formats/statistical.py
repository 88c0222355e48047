"""Stata, SPSS and SAS files: their codes as numbers, with the labels beside them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import pandas as pd
import pyreadstat

from bayescate.data.reading.formats.source import Source
from bayescate.data.reading.options import Options, Spelling
from bayescate.data.reading.stored import Stored, damage_named, declaration, to_arrow

type ReadStat = Callable[..., tuple[object, pyreadstat.metadata_container]]


def _read(
    source: Source, options: Options, name: str, read: ReadStat, values: Callable[..., pd.DataFrame] | None = None
) -> Stored:
    if options.given.encoding and read is not pyreadstat.read_por:
        read = partial(read, encoding=options.given.encoding)
    with source.seekable() as file:
        with damage_named(name):
            _, metadata = read(file, metadataonly=True)
        options.limits.check_columns(len(metadata.column_names))
        options.limits.check_unpacked(8 * (metadata.number_rows or 0) * len(metadata.column_names))
        file.seek(0)
        with damage_named(name):
            frame, metadata = (values(file), metadata) if values else read(file)
            stored = Stored.typed(to_arrow(pd.DataFrame(frame)))
    return replace(stored, declared={column: _declared(metadata, column) for column in metadata.column_names})


def _declared(metadata: pyreadstat.metadata_container, column: str) -> Spelling:
    spans = (
        span if isinstance(span, dict) else {"lo": span, "hi": span} for span in metadata.missing_ranges.get(column, [])
    )
    labels = metadata.variable_value_labels.get(column, {})
    ordered = metadata.variable_measure.get(column) in ("scale", "ordinal")
    return declaration(labels.items(), [(span["lo"], span["hi"]) for span in spans], ordered)


# pandas knows all of Stata's kinds of date, but does not say which labels belong to which column.
read_stata = partial(
    _read, name="Stata", read=pyreadstat.read_dta, values=partial(pd.read_stata, convert_categoricals=False)
)
read_spss = partial(_read, name="SPSS", read=partial(pyreadstat.read_sav, user_missing=True))
read_spss_portable = partial(_read, name="SPSS", read=pyreadstat.read_por)
read_sas = partial(_read, name="SAS", read=pyreadstat.read_sas7bdat)


def read_sas_transport(source: Source, options: Options) -> Stored:
    # The format does not count its rows. Only its records of 80 bytes show that some are lost.
    if sum(map(len, source.chunks())) % 80:
        raise ValueError("The SAS transport file is cut short. Export it again.")
    return _read(source, options, "SAS", pyreadstat.read_xport)
