"""A folder with one sweep for each pattern, as a `Sheet` of its file names and a reading for each."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...common.arrays import Complexes
from ...common.errors import InputError
from ...common.limits import MAX_TABLE_BYTES
from ...common.text import read_text
from .frequencies import at_frequency
from .parsing.patterns import is_marked_hex
from .parsing.rows import MAX_ROWS, Row, Sheet, too_large
from .sources import naming
from .sweeps import TOUCHSTONE_SUFFIX, Sweep, read_sweep

_EXPORTS = (".csv", ".tsv", ".dat", ".txt", ".prn")
SUBFOLDER = "folder"  # the heading of the column that names each file's subfolder


@dataclass(frozen=True, eq=False)
class Folder:
    sheet: Sheet  # for each file: its name, its stem, each number in that, and its subfolder if any
    values: Complexes
    first: Sweep  # the others are of the same kind
    frequency_hz: float
    passed_over: list[str]


def read_folder(
    path: Path,
    codebook: Path | None,
    frequency_hz: float | None,
    parameter: str | None,
    progress: Callable[[int, int], None] | None,
) -> Folder:
    """Its own sweeps; or, if it has none, those of its subfolders."""
    files, passed_over = _sweeps_in(path, codebook)
    nested = not files
    for subfolder in [entry for entry in _entries(path) if entry.is_dir()] if nested else []:
        files += _sweeps_in(subfolder, codebook)[0]
    if not files:
        raise InputError("it is a folder with no sweeps: no Touchstone, .csv, .dat or .txt files.")
    if len(files) > MAX_ROWS:
        raise too_large()
    values, first = np.empty(len(files), dtype=complex), None
    for at, file in enumerate(files):
        with naming(file):
            sweep = read_sweep(file, read_text(file, MAX_TABLE_BYTES), parameter)
            points = at_frequency(sweep.frequencies_hz, frequency_hz)
            first, frequency_hz = first or sweep, frequency_hz or float(sweep.frequencies_hz[0])
            if (sweep.coherent, sweep.received) != (first.coherent, first.received):
                raise InputError(
                    f"it holds {sweep.how}, but {files[0].name} holds {first.how}. Use one kind."
                )
        values[at] = sweep.values[points].mean()  # a sweep of zero span repeats its frequency
        if progress:
            progress(at + 1, len(files))
    assert first is not None
    assert frequency_hz is not None
    passed_over = [name for name in passed_over if not (nested and (path / name).is_dir())]
    return Folder(_names(files, nested), values, first, frequency_hz, passed_over)


def _entries(path: Path) -> list[Path]:
    """In the order of the numbers in their names, and without hidden ones."""
    try:
        visible = [entry for entry in path.iterdir() if not entry.name.startswith(".")]
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check its rights.") from error
    return sorted(visible, key=lambda entry: re.sub(r"\d+", lambda digits: digits[0].zfill(20), entry.name))


def _sweeps_in(path: Path, codebook: Path | None) -> tuple[list[Path], list[str]]:
    """The files that should be sweeps, and the names of whatever else is there."""
    files, others = [], []
    for entry in _entries(path):
        if codebook is not None and entry.resolve() == codebook.resolve():
            continue
        exported = entry.suffix.lower() in _EXPORTS and not entry.name.lower().startswith("readme")
        if entry.is_file() and (exported or TOUCHSTONE_SUFFIX.fullmatch(entry.suffix)):
            files.append(entry)
        else:
            others.append(entry.name)
    return files, others


def _names(files: list[Path], nested: bool) -> Sheet:
    """Stems such as `beam12_run3` give a column for each number; `0x00ff` is the pattern itself."""
    own_patterns = all(is_marked_hex(file.stem) for file in files)
    numbers = [[] if own_patterns else re.findall(r"\d+", file.stem) for file in files]
    count = max(map(len, numbers))
    header = ["name with suffix", "name", *(f"number {n + 1}" for n in range(count)), *[SUBFOLDER] * nested]
    rows = [
        Row(line, [file.name, file.stem, *found, *[""] * (count - len(found)), *[file.parent.name] * nested])
        for line, (file, found) in enumerate(zip(files, numbers, strict=True), 1)
    ]
    return Sheet(header=header, rows=rows, pattern_index=1 if own_patterns else None, noun="file")
