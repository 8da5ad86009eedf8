"""A table's text as rows of cells: its separator, its header, and the lines that are not data."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from ...common.errors import InputError
from .header import describe_all, unit_of, words
from .patterns import is_marked_hex, resembles_pattern

MAX_ROWS = 200_000
MAX_CELLS = 1 << 22
_MAX_LINE = 1 << 17
_HEAD_ROWS, _HEAD_CHARACTERS = 200, 1 << 19  # the header is looked for within these
_SEPARATORS = (",", ";", "\t", "|", "  ", " ")  # the last two stand for aligned columns, and for any gap
_ERROR_CELL = re.compile(r"#(N/A|[A-Z/0]+[!?])")  # what a spreadsheet shows for a failed formula
_SUMMARIES = {"total", "sum", "mean", "average", "median", "min", "max", "count", "std"}


@dataclass(frozen=True, slots=True)
class Row:
    line: int
    cells: list[str]  # without the empty ones at the end

    def __getitem__(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""

    @property
    def is_comment(self) -> bool:
        return self[0].startswith(("#", "%", "//")) and not _ERROR_CELL.fullmatch(self[0])


@dataclass(frozen=True, eq=False)
class Sheet:
    header: list[str]  # empty if there is none
    pattern_index: int
    rows: list[Row]
    skipped: list[int]  # lines among or below the data that are not data


def read_sheet(text: str) -> Sheet:
    if re.search(f"^.{{{_MAX_LINE}}}", text, re.MULTILINE):
        raise InputError(f"a line is too long: the limit is {_MAX_LINE} characters. Is this the right file?")
    too_large = InputError(f"it is too large: the limits are {MAX_ROWS} rows and {MAX_CELLS} cells.")
    if text.count("\n") > 3 * MAX_ROWS:  # blank lines are allowed for
        raise too_large
    separator, header, pattern_index, first_line = _find_header(text[:_HEAD_CHARACTERS])
    rows, cells = [], 0
    for row in _split(text, separator, first_line):
        rows.append(row)
        cells += len(row.cells)
        if len(rows) > MAX_ROWS or cells > MAX_CELLS:
            raise too_large
    if header and rows and _is_unit_row(rows[0], pattern_index):
        units = rows.pop(0)
        header = [f"{heading} {units[index]}".strip() for index, heading in enumerate(header)]
    has_comments = not all(row.is_comment for row in rows)  # otherwise the mark belongs to the first column
    # Files that were joined end to end repeat their header.
    rows = [row for row in rows if not _repeats(row, header, pattern_index)]

    begun = [row for row in rows if row[pattern_index][:1].isdigit() or resembles_pattern(row[pattern_index])]
    last = begun[-1].line if begun else 0
    data, skipped = [], []
    for row in rows:
        if (has_comments and row.is_comment) or _is_aside(row, pattern_index, below=row.line > last):
            skipped.append(row.line)
        else:
            _check_width(row, header or rows[0].cells, separator)
            data.append(row)
    if not data:
        raise InputError("no row below its header holds a pattern. Add a row for each pattern.")
    return Sheet(header, pattern_index, data, skipped)


def _clean(cell: str) -> str:
    """Drop the padding, invisible characters and marks that make a spreadsheet keep a cell as text."""
    if not cell.isascii():
        cell = "".join(" " if c.isspace() else c for c in cell if unicodedata.category(c) != "Cf")
    cell = cell.strip()
    if quoted := re.fullmatch(r"""=?["“](.*)["”]|'(.*?)'?""", cell):
        return (quoted[1] or quoted[2] or "").strip()
    return cell


def _split(text: str, separator: str, first_line: int = 1) -> Iterator[Row]:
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


def _head(text: str, separator: str) -> list[Row]:
    rows: list[Row] = []
    try:
        rows.extend(islice(_split(text, separator), _HEAD_ROWS))
    except InputError:  # with the wrong separator, good quotes look bad; the right one reports it later
        return [*rows, *islice(_split(text.replace('"', ""), separator), len(rows), _HEAD_ROWS)]
    return rows


class _Place(NamedTuple):
    separator: str
    header: list[str]
    pattern_index: int
    first_line: int  # below the header


def _find_header(text: str) -> _Place:
    heads = {separator: _head(text, separator) for separator in _SEPARATORS}
    candidates = [
        candidate
        for separator, rows in heads.items()
        for at, row in enumerate(rows)
        for candidate in _as_header(row, rows[at + 1 : at + 11], separator)
    ]
    rank, best = max(candidates, key=lambda candidate: candidate[0], default=((0,), None))
    if place := (best if rank[0] else _find_by_content(heads) or best):
        return place
    raise InputError(
        "it has no pattern column. Start it with a header such as `pattern,power_dbm`, and give each "
        "pattern as hex (0x00ff) or state digits (0110)."
    )


def _as_header(row: Row, below: Sequence[Row], separator: str) -> Iterator[tuple[tuple[int, ...], _Place]]:
    """Each way to take `row` for the header, ranked first by the number of patterns under it."""
    if any(map(is_marked_hex, row.cells)):
        return
    header = [row[0].lstrip("#% "), *row.cells[1:]]
    first_line = below[0].line if below else row.line + 1
    if separator.startswith(" "):
        header = list(filter(None, header))
        below = [other for other in below if len(other.cells) == len(header)]
    columns = describe_all(header)
    measured = any(column.role not in ("pattern", "device") for column in columns)
    for column in columns:
        unsplit = re.search(r"[,;\t|]", re.sub(r"\([^()]*\)", "", column.heading))
        if column.role == "pattern" and not unsplit:
            found = [other[column.index] for other in below if resembles_pattern(other[column.index])]
            # Beside a pattern's number, the pattern itself is the longer.
            rank = (len(found), measured, len(header) > 1, max(map(len, found), default=0), column.exact)
            yield rank, _Place(separator, header, column.index, first_line)


def _find_by_content(heads: dict[str, list[Row]]) -> _Place | None:
    """Hex that starts with 0x is a pattern under any heading, or under none."""
    for separator, rows in heads.items():
        for at, row in enumerate(rows):
            if marked := [index for index, cell in enumerate(row.cells) if is_marked_hex(cell)]:
                index = max(marked, key=lambda index: len(row[index]))
                above = rows[at - 1] if at else Row(0, [])
                named = above[index] and (len(above.cells) > 1 or len(row.cells) == 1)
                return _Place(separator, above.cells if named else [], index, row.line)
    return None


def _is_unit_row(row: Row, pattern_index: int) -> bool:
    return not resembles_pattern(row[pattern_index]) and any(
        unit_of(cell) and not re.search(r"\d", cell) for cell in row.cells
    )


def _repeats(row: Row, header: Sequence[str], pattern_index: int) -> bool:
    return (
        len(row.cells) == len(header)
        and words(row[pattern_index]) == words(header[pattern_index])
        and list(map(words, row.cells)) == list(map(words, header))
    )


def _is_aside(row: Row, pattern_index: int, *, below: bool) -> bool:
    """A footer, or a line of totals. Anything else that lacks a pattern is a mistake."""
    if resembles_pattern(row[pattern_index]):
        return False
    return below or any(_SUMMARIES.intersection(words(cell)) for cell in row.cells[: pattern_index + 1])


def _check_width(row: Row, header: Sequence[str], separator: str) -> None:
    """Commas and spaces also occur inside cells, and would then shift the columns."""
    spaced = separator.startswith(" ")
    if (len(row.cells) != len(header) and spaced) or (len(row.cells) > len(header) and separator == ","):
        raise InputError(
            f"line {row.line} has {len(row.cells)} cells, but the table has {len(header)} columns. "
            "Name every column, and separate them with semicolons or tabs if cells hold commas or spaces."
        )
