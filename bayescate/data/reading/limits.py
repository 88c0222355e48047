"""How large a file may be. This module loads nothing heavy, so that `--help` can show the defaults."""

from dataclasses import dataclass

from bayescate.data.notices import require_count


@dataclass(frozen=True)
class Limits:
    max_columns: int = 100_000
    max_cell_length: int = 1_000_000  # characters
    max_unpacked_mb: int = 2_000

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            require_count(name, value)

    def check_columns(self, count: int) -> None:
        if count > self.max_columns:
            raise ValueError(
                f"The file has more columns than the limit of {self.max_columns:,}. Check its delimiter and line "
                "ends, or raise the limit with --max-columns."
            )

    def check_cell(self, length: int, where: str) -> None:
        if length > self.max_cell_length:
            raise ValueError(
                f"A cell {where} is longer than the limit of {self.max_cell_length:,} characters. Look for an "
                "unclosed quote, or raise the limit with --max-cell-length."
            )

    def check_unpacked(self, size: float) -> None:
        if size > self.max_unpacked_mb * 1e6:
            raise ValueError(
                f"The file unpacks to more than the limit of {self.max_unpacked_mb:,} MB. Export fewer rows or "
                "columns, or raise the limit with --max-unpacked-mb."
            )
