"""A board's state table from files: one table for all states, or one sweep for each."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...common.arrays import Complexes, Floats
from ...common.errors import InputError
from ...common.limits import MAX_TABLE_BYTES
from ...common.text import read_text
from .frequencies import JITTER, frequency_column, in_ghz
from .parsing.header import Column, describe, pick, words
from .parsing.rows import Sheet
from .parsing.sheet import read_sheet
from .readings import READING_ROLES, Series, filled_columns, read_series
from .sources import naming
from .sweeps import kind_of_sweep, read_sweep

_EXAMPLE = "`frequency_ghz,off_db,on_db,off_deg,on_deg`, or `frequency_ghz,state,magnitude_db,phase_deg`"
_SWITCHED = {"off": 0, "on": 1}
_PARTS = {
    "db",
    "deg",
    "rad",
    "re",
    "real",
    "im",
    "imag",
    "imaginary",
    "mag",
    "magnitude",
    "amplitude",
    "phase",
}
_PARTS |= {"amp", "gain", "ang", "angle", "degrees", "degree", "radians", "lin", "linear", "abs", "arg"}


def state_from_sweep(path: Path, frequency_hz: float) -> complex:
    """S11, or the sweep's only parameter, at this frequency."""
    with naming(path):
        sweep = read_sweep(path, read_text(path, MAX_TABLE_BYTES), None, reflection=True)
        if not sweep.coherent:
            raise InputError("it has no phase. Export magnitude and phase, or real and imaginary parts.")
        return _interpolated(sweep.frequencies_hz, sweep.values, frequency_hz)


def states_from_table(path: Path, frequency_hz: float) -> Complexes:
    """From a pair of columns for each state, or from a row for each state and frequency."""
    with naming(path):
        text = read_text(path, MAX_TABLE_BYTES)
        if "VNA" in (kind_of_sweep(path, text) or ""):
            raise InputError("it is one VNA sweep. List one for each state, as in [off.s1p, on.s1p].")
        sheet = read_sheet(text, with_patterns=False)
        columns = filled_columns(sheet)
        found = frequency_column(sheet, columns, set())
        frequencies_hz = found[1] if found else np.full(len(sheet.rows), frequency_hz)
        if label := pick([column for column in columns if column.exact], "pattern"):
            values, labels = _one_series(sheet, columns).values, np.array(sheet.cells(label.index))
            traces = {n: (frequencies_hz[labels == n], values[labels == n]) for n in sheet.cells(label.index)}
        else:
            traces = {name: (frequencies_hz, each.values) for name, each in _by_state(sheet).items()}
        return np.array([_interpolated(*traces[name], frequency_hz) for name in _in_order(list(traces))])


def _one_series(sheet: Sheet, columns: Sequence[Column]) -> Series:
    series = read_series(sheet, columns, set(range(sheet.width)), None)
    if len(series) != 1 or not series[0].coherent:
        raise InputError(f"each state needs a magnitude and a phase. Name the columns as in {_EXAMPLE}.")
    return series[0]


def _by_state(sheet: Sheet) -> dict[str, Series]:
    """A heading such as `off_db` is a state's name, and then a part of its reflection coefficient."""
    by_name: dict[str, list[Column]] = {}
    for index, heading in enumerate(sheet.header):
        said = words(heading)
        part = describe(index, " ".join(word for word in said if word in _PARTS))
        if part and part.role in READING_ROLES:
            name = " ".join(word for word in said if word not in _PARTS)
            # As a parameter, a magnitude of at most 1 is linear.
            by_name.setdefault(name, []).append(replace(part, heading=heading, parameter="S11"))
    if len(by_name) < 2:
        raise InputError(f"it is no table of states. Name its columns as in {_EXAMPLE}.")
    return {name: _one_series(sheet, columns) for name, columns in by_name.items()}


def _in_order(names: list[str]) -> list[str]:
    """Off before on, or by their numbers; other names keep the table's order."""
    numbers = [re.findall(r"\d+", name) for name in names]
    switched = [[_SWITCHED[word] for word in words(name) if word in _SWITCHED] for name in names]
    for ranks in (switched, [list(map(int, found)) for found in numbers]):
        if all(ranks) and len(set(map(tuple, ranks))) == len(names):
            return [name for _, name in sorted(zip(ranks, names, strict=True))]
    return names


def _interpolated(frequencies_hz: Floats, values: Complexes, frequency_hz: float) -> complex:
    """Linear in magnitude and unwrapped phase: a straight line between complex values would add loss."""
    known = np.flatnonzero(~np.isnan(values))
    known = known[np.argsort(frequencies_hz[known])]
    frequencies_hz, values = frequencies_hz[known], values[known]
    if not len(known) or not np.diff(frequencies_hz).all():
        raise InputError("a state has no value, or two at one frequency. Give one for each frequency.")
    if not frequencies_hz[0] * (1 - JITTER) <= frequency_hz <= frequencies_hz[-1] * (1 + JITTER):
        raise InputError(
            f"it covers {in_ghz(frequencies_hz[0])} to {in_ghz(frequencies_hz[-1])}, and the bench's "
            f"frequency is {in_ghz(frequency_hz)}. Give a table that covers it."
        )
    magnitude = np.interp(frequency_hz, frequencies_hz, np.abs(values))
    phase_rad = np.interp(frequency_hz, frequencies_hz, np.unwrap(np.angle(values)))
    return complex(magnitude * np.exp(1j * phase_rad))
