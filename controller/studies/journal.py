"""Results on disk as they arrive, one JSON line each, so that a stopped study resumes.

A line is found by its job's key, a hash of the inputs and the software, so an edited study reuses exactly
the solves that the edit did not touch. A line cut short or damaged fails its checksum and is solved again.
"""

import json
import zlib
from pathlib import Path

from ...common.storage import writing
from .study import Completions


def _checksum(key: str, completions_s: Completions) -> int:
    return zlib.crc32(json.dumps([key, completions_s]).encode())


class Journal:
    def __init__(self, path: Path) -> None:
        self._path = path
        self.results: dict[str, Completions] = {}
        line = b"\n"
        with writing(path), path.open("a+b") as stream:
            stream.seek(0)
            for line in stream:
                self._recall(line)
            if not line.endswith(b"\n"):
                stream.write(b"\n")

    def add(self, key: str, completions_s: Completions) -> None:
        entry = {"key": key, "completions_s": completions_s, "crc32": _checksum(key, completions_s)}
        with writing(self._path), self._path.open("ab") as stream:
            stream.write(json.dumps(entry).encode() + b"\n")
        self.results[key] = completions_s

    def _recall(self, line: bytes) -> None:
        try:
            entry = json.loads(line)
            if entry["crc32"] == _checksum(entry["key"], entry["completions_s"]):
                self.results[entry["key"]] = entry["completions_s"]
        except (ValueError, KeyError, TypeError):
            return
