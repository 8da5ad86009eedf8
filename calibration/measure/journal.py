"""A calibration's measurements, on the disk as they arrive. docs/guides/calibration.md gives the format."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO
from urllib.parse import quote

import numpy as np

from ...common.arrays import States
from ...common.errors import InputError
from ...common.json_text import parse_json
from ...common.limits import MAX_JSON_BYTES
from ...common.provenance import timestamp
from ...common.storage import claim_file, writing
from ...drivers.rig.signals import shielded
from ..signal.readings import Batch

FORMAT = "irsctl-calibration-journal"
VERSION = 1
_DIGITS = np.frombuffer(b"0123456789abcdef", dtype=np.uint8)


def journal_path(out: Path, device: str | None = None) -> Path:
    part = "" if device is None else f".{quote(device, safe='')[:80]}"
    return out.with_name(f"{out.name}{part}.journal")


class Journal:
    """What a journal holds. It takes new entries only inside `open_journal`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.settings: Mapping[str, Any] | None = None
        self.outcome: str | None = None  # completed, failed or stopped; None if it was killed, or is running
        self.batches: dict[str, tuple[bytes, Batch]] = {}  # by label, with a digest of the patterns
        self._whole_bytes = 0
        self._stream: BinaryIO | None = None

    @classmethod
    def read(cls, path: Path) -> "Journal":
        """A last line with no end was being written when the program died, and is left out."""
        journal, number = cls(path), 0
        try:
            with path.open("rb") as stream:
                while (line := stream.readline(MAX_JSON_BYTES)).endswith(b"\n") or stream.peek(1):
                    number += 1
                    entry = parse_json(line)
                    if number == 1:
                        _check_header(path, entry)
                    else:
                        journal._take_in(entry)
                    journal._whole_bytes += len(line)
        except OSError as error:
            raise InputError(f"{path}: cannot read the journal ({error.strerror}).") from error
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
            raise InputError(f"{path} is damaged at line {number}. Start again with --force.") from error
        return journal

    @property
    def measured(self) -> bool:
        return bool(self.batches)

    def begin(self, settings: Mapping[str, Any], equipment: Mapping[str, Any]) -> None:
        """Record what is being measured, which must be what any earlier batches are of."""
        earlier = self.settings if self.measured and self.settings else settings
        if changed := [key for key, value in settings.items() if earlier.get(key) != value]:
            raise InputError(
                f"{self.path} was begun with other settings ({', '.join(changed)}). Resume with the same "
                "bench file and options, or start again with --force in place of --resume."
            )
        self._append({"entry": "begin", "at": timestamp(), "settings": settings, "equipment": equipment})

    def recall(self, label: str, patterns: States) -> Batch | None:
        digest, batch = self.batches.get(label, (None, None))
        return batch if digest == _digest(_spelt(patterns)) else None

    def record(self, label: str, patterns: States, batch: Batch) -> None:
        self._append(
            {
                "entry": "batch",
                "label": label,
                "at": timestamp(),
                "patterns": _spelt(patterns),
                "real": batch.gains.real.tolist(),
                "imag": batch.gains.imag.tolist(),
                "variance": batch.variance.tolist(),
                "time_s": batch.time_s.tolist(),
                "offset_hz": batch.offset_hz.tolist(),
                "unsteady": batch.unsteady.tolist(),
                "noise_w": None if np.isnan(batch.noise_w) else batch.noise_w,
            }
        )

    def discard(self, label: str) -> None:
        """Have a resume measure afresh the failed attempts at mending `label`."""
        self._append({"entry": "discard", "prefix": f"{label}, attempt"})

    def _take_in(self, entry: Mapping[str, Any]) -> None:
        self.outcome = entry["outcome"] if entry["entry"] == "end" else None
        if entry["entry"] == "begin":
            self.settings = dict(entry["settings"])
        elif entry["entry"] == "batch":
            batch = _batch(entry, len((self.settings or {})["devices"]))
            self.batches[entry["label"]] = _digest(entry["patterns"]), batch
        elif entry["entry"] == "discard":
            self.batches = {
                key: kept for key, kept in self.batches.items() if not key.startswith(entry["prefix"])
            }

    def _append(self, entry: Mapping[str, Any]) -> None:
        """Writing from the end of the last whole line covers any that a crash or a full disk cut short."""
        assert self._stream is not None
        line = memoryview(json.dumps(entry, separators=(",", ":")).encode() + b"\n")
        with shielded(), writing(self.path):
            self._stream.truncate(self._whole_bytes)
            self._stream.seek(self._whole_bytes)
            while line:
                line = line[self._stream.write(line) :]
            os.fsync(self._stream.fileno())
            self._whole_bytes = self._stream.tell()
            self._take_in(entry)


@contextmanager
def open_journal(path: Path, *, resume: bool = False, force: bool = False) -> Iterator[Journal]:
    """Start a journal, or go on with one. However the block ends, that is recorded as its outcome."""
    claim_file(path, force=True)
    if resume and not path.exists():
        raise InputError(f"There is nothing to resume: {path} does not exist. Leave out --resume.")
    journal = Journal.read(path) if resume or (path.exists() and not force) else Journal(path)
    if not resume:
        if journal.measured:
            raise InputError(
                f"{path} holds earlier measurements. Add --resume to go on from them, or --force to "
                "replace them."
            )
        journal = Journal(path)
    with writing(path):
        stream = path.open("r+b" if resume else "wb", buffering=0)
    with stream:
        journal._stream = stream
        if not journal._whole_bytes:
            journal._append({"entry": "header", "format": FORMAT, "version": VERSION, "at": timestamp()})
        try:
            yield journal
        except BaseException as error:
            outcome = "stopped" if isinstance(error, KeyboardInterrupt) else "failed"
            with suppress(InputError):  # a full disk must not hide why the calibration ended
                journal._append({"entry": "end", "at": timestamp(), "outcome": outcome, "reason": str(error)})
            raise
        journal._append({"entry": "end", "at": timestamp(), "outcome": "completed"})


def _check_header(path: Path, entry: Mapping[str, Any]) -> None:
    if entry.get("format") != FORMAT:
        raise InputError(f"{path} is not a calibration journal. Move it away, or choose another --out.")
    if entry["version"] > VERSION:
        raise InputError(
            f"{path} is from a newer irsctl: its format is version {entry['version']}, and this one reads "
            f"up to version {VERSION}. Upgrade irsctl."
        )


def _spelt(patterns: States) -> list[str]:
    return [row.tobytes().decode() for row in _DIGITS[patterns]]


def _digest(spelt: list[str]) -> bytes:
    return hashlib.sha256(" ".join(spelt).encode()).digest()


def _batch(entry: Mapping[str, Any], devices: int) -> Batch:
    """Raises `ValueError` unless every array is finite and of the right size."""
    steps = len(entry["patterns"])

    def numbers(key: str, *shape: int) -> Any:
        return np.asarray_chkfinite(entry[key], dtype=float).reshape(shape)

    return Batch(
        gains=numbers("real", steps, devices) + 1j * numbers("imag", steps, devices),
        variance=numbers("variance", devices),
        time_s=numbers("time_s", steps, devices),
        offset_hz=numbers("offset_hz", devices),
        unsteady=numbers("unsteady", steps) != 0,
        noise_w=np.nan if entry["noise_w"] is None else float(entry["noise_w"]),
    )
