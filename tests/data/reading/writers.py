"""Writes a table in every format that is read, each through another library than reads it where there is one."""

import bz2
import csv
import gzip
import lzma
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import rdata


def _packed(compress):
    return lambda table, path: path.write_bytes(compress(table.to_csv(index=False).encode()))


def _zipped(table, path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table.csv", table.to_csv(index=False))


def _folder(table, path):
    path.mkdir()
    (path / "_SUCCESS").touch()
    for number, rows in ((2, table[:1]), (10, table[1:])):
        rows.to_parquet(path / f"part-{number}.parquet", index=False)


def _for_r(table):
    """rdata writes no dates."""
    text = table.select_dtypes(exclude="number").astype(pd.StringDtype("python", np.nan))
    return table.assign(**{name: column.astype(pd.StringDtype("python")) for name, column in text.items()})


def _write_table(table, path):
    """As R's write.table: row names with no heading, NA for gaps, and quotes escaped with a backslash."""

    def cell(value):
        if isinstance(value, str):
            return '"' + value.replace('"', '\\"') + '"'
        return "NA" if pd.isna(value) else str(value).removesuffix(" 00:00:00")

    rows = [table.columns, *((str(k), *row) for k, row in enumerate(table.itertuples(index=False), 1))]
    path.write_text("".join(" ".join(map(cell, row)) + "\n" for row in rows), encoding="utf-8")


def _without_null_text(write):
    return lambda table, path: write(table.fillna(dict.fromkeys(table.select_dtypes(["object", "string"]), "")), path)


WRITERS = {
    "plain.csv": lambda t, p: t.to_csv(p, index=False),
    "indexed.csv": lambda t, p: t.to_csv(p, na_rep="NA"),
    "quoted.csv": lambda t, p: t.to_csv(p, index=False, quoting=csv.QUOTE_ALL, lineterminator="\r\n"),
    "marked.csv": lambda t, p: p.write_text(t.to_csv(index=False), encoding="utf-8-sig", newline="\r"),
    "windows.csv": lambda t, p: t.to_csv(
        p, index=False, sep=";", decimal=",", encoding="cp1252", date_format="%d %b %Y"
    ),
    "unicode.txt": lambda t, p: t.to_csv(p, index=False, sep="\t", encoding="utf-16"),
    "unmarked.txt": lambda t, p: t.to_csv(p, index=False, sep="|", encoding="utf-16-le"),
    "r.txt": _write_table,
    "csv.gz": _packed(gzip.compress),
    "csv.bz2": _packed(bz2.compress),
    "csv.xz": _packed(lzma.compress),
    "csv.zst": _packed(lambda content: pa.compress(content, "zstd", asbytes=True)),
    "csv.zip": _zipped,
    "a.parquet": lambda t, p: t.to_parquet(p),
    "folder": _folder,
    "a.feather": lambda t, p: t.to_feather(p),
    "a.dta": _without_null_text(lambda t, p: t.to_stata(p, write_index=False, version=118)),
    "a.dta.gz": _without_null_text(lambda t, p: t.to_stata(p, write_index=False, version=118)),
    "a.sav": _without_null_text(pyreadstat.write_sav),
    "a.xpt": _without_null_text(pyreadstat.write_xport),
    "a.rds": lambda t, p: rdata.write_rds(p, _for_r(t)),
    "a.RData": lambda t, p: rdata.write_rda(p, {"survey": _for_r(t), "seed": 1}),
    "a.xlsx": lambda t, p: t.to_excel(p, index=False, startrow=2, startcol=1),
    "a.ods": lambda t, p: t.to_excel(p, index=False),
}


def values(table):
    """For comparing tables whatever their types."""
    return {name: [None if pd.isna(value) else value for value in column] for name, column in table.items()}
