"""A table's text as rows of cells, for a given separator."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

from ....common.errors import InputError
from .matrices import Matrix

MAX_ROWS = 200_000
MAX_CELLS = 1 << 22
SEPARATORS = (",", ";", "\t", "|", "  ", " ")  # the last two stand for aligned columns, and for any gap
_HEAD_ROWS = 200  # the header is looked for within these
_ERROR_CELL = re.compile(r"#(N/A|[A-Z/0]+[!?])")  # what a spreadsheet shows for a failed formula


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    cells: list[str]  # without the empty ones at the end

    def __getitem__(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""

    @property
    def is_comment(self) -> bool:
        return self[0].startswith(("#", "%", "//")) and not _ERROR_CELL.fullmatch(self[0])


@dataclass(frozen=True, eq=False, kw_only=True)
class Sheet:
    """Rows of data, with patterns in one column, in a column for each element, in `matrix`, or elsewhere."""

    header: list[str]  # empty if there is none
    rows: list[Row]
    pattern_index: int | None = None
    element_indices: Sequence[int] = ()  # in the elements' order
    matrix: Matrix | None = None  # a row's pattern is `matrix[line - 1]`
    above: Sequence[int] = ()  # lines above the header
    skipped: Sequence[int] = ()  # lines among or below the data that are not data
    sections: dict[int, str] = field(default_factory=dict)  # by line: the label above that row
    section_index: int | None = None  # the column that those labels were put in
    noun: str = "line"  # what a row's number counts

    @property
    def has_patterns(self) -> bool:
        return self.pattern_index is not None or bool(self.element_indices) or self.matrix is not None

    @property
    def width(self) -> int:
        return len(self.header) or max(len(row.cells) for row in self.rows)

    def heading(self, index: int) -> str:
        if index == self.section_index:
            return "section"
        return self.header[index] if self.header and self.header[index] else f"column {index + 1}"

    def cells(self, index: int) -> list[str]:
        return [row[index] for row in self.rows]


def too_large() -> InputError:
    return InputError(f"it is too large: the limits are {MAX_ROWS} rows and {MAX_CELLS} cells.")


def _clean(cell: str) -> str:
    """Drop the padding, invisible characters and marks that make a spreadsheet keep a cell as text."""
    if not cell.isascii():
        cell = "".join(" " if c.isspace() else c for c in cell if unicodedata.category(c) != "Cf")
    cell = cell.strip()
    if quoted := re.fullmatch(r"""=?["“](.*)["”]|'(.*?)'?""", cell):
        return (quoted[1] or quoted[2] or "").strip()
    return cell


def split(text: str, separator: str, first_line: int = 1) -> Iterator[Row]:
    """The rows that are not blank, each with the line that it starts on."""
    lines = islice((match[0] for match in re.finditer(r".*\n|.+", text)), first_line - 1, None)
    if separator.startswith(" "):
        # A unit in brackets stays with the word before it.
        cell = r'"[^"]*"|\S+(?: \S+)*' if separator == "  " else r'"[^"]*"|\S+(?: [(\[][^\W\d][^\s]*| ?°)?'
        for number, line in enumerate(lines, first_line):
            if cells := re.findall(cell, line):
                yield Row(number, [_clean(cell) for cell in cells])
        return
    reader, start = csv.reader(lines, delimiter=separator, skipinitialspace=True), first_line
    try:
        for cells in reader:
            # An unclosed quote would silently swallow the rows below it.
            if any(
                later.count(separator) >= max(1, len(cells) - 1) for c in cells for later in c.split("\n")[1:]
            ):
                raise csv.Error
            cells = [cell and _clean(cell) for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if any(cell.strip("-=+: ") for cell in cells):
                yield Row(start, cells)
            start = first_line + reader.line_num
    except csv.Error:
        raise InputError(f'line {start}: a quote (") is never closed. Close it or remove it.') from None


def head(text: str, separator: str) -> list[Row]:
    rows: list[Row] = []
    try:
        rows.extend(islice(split(text, separator), _HEAD_ROWS))
    except InputError:  # with the wrong separator, good quotes look bad; the right one reports it later
        return [*rows, *islice(split(text.replace('"', ""), separator), len(rows), _HEAD_ROWS)]
    return rows
