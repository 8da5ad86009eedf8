"""Measurement tables: a pattern and a reading in each row, read as people save them."""

import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...common.arrays import Complexes, Floats, Ints, States
from ...common.decibels import MILLIWATT
from ...common.errors import InputError
from ...common.limits import MAX_DEVICES, MAX_TABLE_BYTES
from ...common.text import read_text
from ..fit.pattern_model import listed
from .header import Column, describe_all, pick, pick_readings, unit_of, words
from .patterns import read_patterns
from .rows import Row, Sheet, read_sheet

_NUMBER = re.compile(r"([+-]?) ?((?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d+)?) *([^\d.,+-]*)")
_MINUS_SIGNS = str.maketrans("−–—\N{HYPHEN}\N{NON-BREAKING HYPHEN}", "-----")
_MISSING = {"", "-", "--", "nan", "na", "n/a", "#n/a", "null", "none", "-inf"}
_DBM_OF = {"dbm": 0, "db": 0, "dbw": 30, "w": 30, "mw": 0, "uw": -30, "nw": -60, "pw": -90}
_UNITS_FOR = {
    "power": tuple(_DBM_OF),
    "magnitude": ("db", "linear"),
    "phase": ("deg", "rad"),
    "real": ("linear",),
    "imaginary": ("linear",),
}
_LEVELS_DB = (-300, 100)  # what lies outside is an instrument's error code, or a misplaced decimal mark


@dataclass(frozen=True, eq=False, kw_only=True)
class Table:
    lines: Ints  # (M,): where each row is in the file
    patterns: States  # (M, N)
    state_count: int
    devices: tuple[str, ...] | None  # in order of first appearance; None without a device column
    device_of: Ints  # (M,)
    readings: Complexes  # (M,): amplitudes; NaN where there is none
    coherent: bool  # the readings have a phase
    received: bool  # |reading|^2 is a received power in watts, and not a gain
    notes: tuple[str, ...]

    def gains(self, tx_power_w: float) -> Complexes:
        return self.readings / math.sqrt(tx_power_w if self.received else 1)


def read_table(path: Path, *, elements: int | None = None, state_count: int | None = None) -> Table:
    """Read a CSV or TSV file. Whatever is not given of the board is taken from the patterns."""
    text = read_text(path, MAX_TABLE_BYTES)
    try:
        return _interpret(read_sheet(text), elements, state_count)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _interpret(sheet: Sheet, elements: int | None, state_count: int | None) -> Table:
    rows, index = sheet.rows, sheet.pattern_index
    lines = [row.line for row in rows]
    heading = sheet.header[index] if sheet.header else ""
    patterns = read_patterns(heading, [row[index] for row in rows], lines, elements, state_count)
    columns = describe_all(sheet.header) if sheet.header else _unnamed_power(sheet)
    columns = [column for column in columns if any(row[column.index] for row in rows)]
    device = pick(columns, "device")
    devices, device_of = _devices(device, rows)
    measured = pick_readings(columns)
    parts = [_numbers(column, rows) for column in measured]
    readings = _readings(measured, parts, lines)

    how = [f"{heading or 'the patterns'!r} as {patterns.notation}"]
    how += [f"{device.heading!r} as the device"] if device else []
    how += [
        f"{c.heading!r} as {c.role} ({_spelt(unit)})" for c, (_, unit) in zip(measured, parts, strict=True)
    ]
    notes = [f"Read {len(rows)} rows: {'; '.join(how)}."]
    notes += _remarks(sheet, {index, *(column.index for column in (*measured, device) if column)})
    if measured and len(gaps := np.array(lines)[np.isnan(readings)]):
        notes.append(f"Lines without a reading: {listed(gaps)}.")
    return Table(
        lines=np.array(lines),
        patterns=patterns.states,
        state_count=patterns.state_count,
        devices=devices,
        device_of=device_of,
        readings=readings,
        coherent=len(measured) == 2,
        received=bool(measured) and measured[0].role == "power",
        notes=tuple(notes),
    )


def _spelt(unit: str) -> str:
    spelt = {"db": "dB", "dbm": "dBm", "dbw": "dBW"}.get(unit, unit)
    return spelt.replace("w", "W")


def _unnamed_power(sheet: Sheet) -> list[Column]:
    """Without a header, a single column beside the patterns can only be the power."""
    others = {index for row in sheet.rows for index in range(len(row.cells))} - {sheet.pattern_index}
    if len(others) > 1 or any(not row[index].startswith("-") for index in others for row in sheet.rows[:1]):
        raise InputError(
            f"line {sheet.rows[0].line}: there is no header to say what the columns are. "
            "Add one, such as `pattern,power_dbm`."
        )
    return [Column(index, f"column {index + 1}", "power", "", False) for index in others]


def _remarks(sheet: Sheet, used: set[int]) -> Iterator[str]:
    if sheet.skipped:
        yield f"Lines skipped as comments, totals or footers: {listed(sheet.skipped)}."
    ignored = {index: name for index, name in enumerate(sheet.header) if name and index not in used}
    if ignored:
        yield f"Columns ignored: {', '.join(map(repr, ignored.values()))}."
    for index, name in ignored.items():
        said = set(words(name))
        setting = said & {"frequency", "freq"} or (said & {"tx", "transmit"} and said & {"power", "dbm"})
        if setting and len({row[index] for row in sheet.rows}) > 1:
            yield (
                f"Column {name!r} changes from row to row, but one channel holds for one frequency and one "
                "transmit power. Split the table if it mixes several."
            )


def _devices(column: Column | None, rows: Sequence[Row]) -> tuple[tuple[str, ...] | None, Ints]:
    if column is None:
        return None, np.zeros(len(rows), dtype=np.int64)
    numbers: dict[str, int] = {}
    names = [unicodedata.normalize("NFC", row[column.index]) for row in rows]
    for row, name in zip(rows, names, strict=True):
        if name in numbers:
            continue
        if not name:
            raise InputError(f"line {row.line}: {column.heading!r} is empty. Name the device in every row.")
        if twin := next((other for other in numbers if _loosely(other) == _loosely(name)), None):
            raise InputError(f"line {row.line}: is device {name!r} the same as {twin!r}? Spell it one way.")
        if len(numbers) == MAX_DEVICES:
            raise InputError(
                f"line {row.line}: {column.heading!r} has over the limit of {MAX_DEVICES} devices."
            )
        numbers[name] = len(numbers)
    return tuple(numbers), np.array([numbers[name] for name in names])


def _loosely(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".")


def _numbers(column: Column, rows: Sequence[Row]) -> tuple[Floats, str]:
    """A column's values, and the one unit that they are in."""
    values, unit = np.full(len(rows), np.nan), column.unit
    points = any("." in row[column.index] for row in rows)
    for at, row in enumerate(rows):
        cell = unicodedata.normalize("NFKC", row[column.index]).translate(_MINUS_SIGNS)
        if cell.lower() in _MISSING:
            continue
        where = f"line {row.line}: {cell[:40]!r} in column {column.heading!r}"
        match = _NUMBER.fullmatch(cell) if len(cell) < 100 else None
        if match is None or (match[3] and not unit_of(match[3])):
            raise InputError(f"{where} is not a number. Correct it, or leave the cell empty.")
        if points and re.fullmatch(r"[1-9]\d{0,2},\d{3}", match[2]):
            raise InputError(f"{where} may have a decimal or a thousands comma. Use one decimal mark.")
        if match[3]:
            unit = unit or unit_of(match[3])
            if unit != unit_of(match[3]):
                raise InputError(f"{where} is not in {_spelt(unit)}, as the column is. Use one unit.")
        values[at] = float(match[1] + match[2].replace(",", "."))
        if math.isinf(values[at]):
            raise InputError(f"{where} is too large. Correct it, or leave the cell empty.")
    unit = unit or _evident_unit(column.role, values[~np.isnan(values)])
    if unit not in _UNITS_FOR[column.role]:
        choices = " or ".join(f"`{column.role} ({_spelt(unit)})`" for unit in _UNITS_FOR[column.role][:4])
        problem = f"is in {unit}, which is not a unit for it" if unit else "needs a unit"
        raise InputError(f"column {column.heading!r} {problem}. Name it {choices}.")
    return values, unit


def _evident_unit(role: str, values: Floats) -> str:
    """For a column that names none. Empty where the values fit two units."""
    if not len(values):
        return _UNITS_FOR[role][0]
    if role == "power":
        return "" if values.min() >= 0 and np.median(values) < 1 else "dbm"
    if role == "magnitude":
        return "db" if values.min() < 0 else ""
    if role == "phase":
        return "deg" if np.abs(values).max() > 6.3 else ""
    return "linear"


def _readings(
    columns: Sequence[Column], parts: Sequence[tuple[Floats, str]], lines: Sequence[int]
) -> Complexes:
    if not columns:
        return np.full(len(lines), np.nan, dtype=complex)
    role, (values, unit) = columns[0].role, parts[0]
    with np.errstate(divide="ignore", invalid="ignore"):
        if role == "real":
            phase_rad = np.arctan2(parts[1][0], values)
            level_db = 20 * np.log10(np.hypot(values, parts[1][0]))
        else:
            angles, angle_unit = parts[1] if len(parts) > 1 else (np.zeros(len(lines)), "rad")
            phase_rad = np.radians(angles) if angle_unit == "deg" else angles
            decade_db = 20 if unit == "linear" else 10
            level_db = values if unit.startswith("db") else decade_db * np.log10(values)
            level_db = level_db + _DBM_OF.get(unit, 0)
    # A linear value may be zero, or as near to it as rounding leaves it; a level in decibels may not.
    too_low = level_db < _LEVELS_DB[0] if unit.startswith("db") else (values < 0) & (role != "real")
    if len(bad := np.flatnonzero(too_low | (level_db > _LEVELS_DB[1]))):
        raise InputError(
            f"line {lines[bad[0]]}: {values[bad[0]]:g} in column {columns[0].heading!r} cannot be a reading "
            f"({_spelt(unit)}). Correct the value or the unit, or leave the cell empty."
        )
    amplitudes = 10 ** (level_db / 20) * math.sqrt(MILLIWATT if role == "power" else 1)
    return np.asarray(amplitudes * np.exp(1j * phase_rad))
