import pandas as pd
import pytest

import bayescate as bc


@pytest.fixture
def read_text(tmp_path):
    """Reads text or bytes as a file."""

    def read(content, **options):
        (tmp_path / "table.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return bc.read_table(tmp_path / "table.csv", **options)

    return read


@pytest.fixture
def read_column(read_text):
    """Reads values as the column "x", whose first value is on line 2."""

    def read(values, beside="1", sep=",", **options):
        table = pd.DataFrame({"k": "key", "x": values, "other": beside})
        return read_text(table.to_csv(index=False, sep=sep), **options)["x"]

    return read
