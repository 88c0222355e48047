"""What a file's other columns show of its habits. Each question is answered only if a column leaves it open."""

from collections.abc import Iterator
from functools import cached_property

import pyarrow as pa

from bayescate.data.reading.stored import UNTYPED, Stored
from bayescate.data.reading.values.amounts import Amounts, could_be_number
from bayescate.data.reading.values.cells import BLANKS, GAPS, TEXT, Cells, packed, single_array
from bayescate.data.reading.values.moments import Dates, could_be_date

_ROWS = 10_000


class Evidence:
    def __init__(self, stored: Stored) -> None:
        self.stored = stored

    @cached_property
    def _texts(self) -> list[tuple[pa.LargeStringArray, bytes]]:
        columns = (
            self.stored.cells.slice(0, _ROWS).columns if len(self.stored.cells) > _ROWS else self.stored.cells.columns
        )
        texts = (single_array(column) for column in columns if column.type in (TEXT, pa.string()))
        return [(text, packed(text)[0]) for text in (text if text.type == TEXT else text.cast(TEXT) for text in texts)]

    def _holding(self, piece: bytes) -> Iterator[Cells]:
        return (Cells("", text, self.stored.lines) for text, joined in self._texts if piece in joined)

    @cached_property
    def decimal(self) -> str | None:
        """The decimal mark, if the columns that show one all show the same."""

        def shows(cells: Cells, mark: str) -> bool:
            if not any(map(could_be_number, cells.sample)):
                return False
            amounts = Amounts(cells.text)
            return cells.mostly(amounts.number, cells.among(GAPS)) and amounts.shown_mark(cells.counts) == mark

        shown = [mark for mark in ".," if any(shows(cells, mark) for cells in self._holding(mark.encode()))]
        if not shown:  # 1.234.567 shows that the decimal mark is the other one
            shown = [
                mark
                for mark, other in (".,", ",.")
                if any(shows(cells, mark) for cells in self._holding(other.encode()))
            ]
        return shown[0] if len(shown) == 1 else None

    @cached_property
    def date_order(self) -> str | None:
        """The order of day and month, if the columns that show one all show the same."""
        columns = (Cells("", text, self.stored.lines) for text, _ in self._texts)
        dated = ((cells, cells.among(GAPS)) for cells in columns if any(map(could_be_date, cells.sample)))
        orders = {dates.shown_order() for cells, absent in dated if (dates := Dates(cells, absent)).fill(absent)} - {
            None
        }
        return orders.pop() if len(orders) == 1 else None

    @cached_property
    def text_by_choice(self) -> set[str]:
        """The columns of text in a file that stores other columns as numbers."""
        schema = self.stored.cells.schema
        if not (self.stored.true_nulls and any(map(pa.types.is_primitive, schema.types))):
            return set()
        return {field.name for field in schema if not pa.types.is_primitive(field.type) and field.metadata != UNTYPED}

    @cached_property
    def gaps_are_blank(self) -> bool:
        return any(0 < column.null_count < len(column) for column in self.stored.cells.columns)

    @cached_property
    def na_is_a_gap(self) -> bool:
        """Whether NA stands among numbers or dates anywhere."""
        return any(
            "NA" in cells.values(cells.among(BLANKS))
            and any(could_be_number(text) or could_be_date(text) for text in cells.sample)
            for cells in self._holding(b"NA")
        )
