"""Where a run keeps what the devices delivered."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from ...common.errors import InputError
from ...common.json_text import parse_json
from ...common.limits import MAX_JSON_BYTES
from ...common.text import read_text

FOLDER = "received"
LONGEST_STEM_BYTES = 200  # file systems allow 255
_UNSAFE = re.compile(r'[<>:"/\\|?*\x00-\x1f]|^[.\s-]|[.\s]$')
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\.|$)", re.IGNORECASE)


def payload_paths(folder: Path, names: Sequence[str]) -> list[Path]:
    return [folder / FOLDER / name for name in file_names(names)]


def earlier_payloads(run_file: Path) -> list[Path]:
    """The files that the run which is already there says it received."""
    try:
        devices = parse_json(read_text(run_file, MAX_JSON_BYTES))["devices"]
        paths = payload_paths(run_file.parent, [device["name"] for device in devices])
        return [
            path for path, each in zip(paths, devices, strict=True) if "received" in each and path.is_file()
        ]
    except (InputError, OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return []


def file_names(names: Sequence[str]) -> list[str]:
    """`NAME.bin` where that is safe on any system. Else `_` replaces what is not, and a number is added."""

    def folded(stem: str) -> str:
        return unicodedata.normalize("NFC", stem).casefold()

    stems = {}
    taken: set[str] = set()
    # Names that are safe as they are go first, so that no altered name takes their place.
    for place, name in sorted(enumerate(names, 1), key=lambda pair: _safe(pair[1]) != pair[1]):
        stem = _safe(name)
        while folded(stem) in taken or (stem != name and not stem.endswith(f"~{place}")):
            stem += f"~{place}"
        taken.add(folded(stem))
        stems[place] = stem
    return [f"{stems[place]}.bin" for place in sorted(stems)]


def _safe(name: str) -> str:
    short = name.encode(errors="replace")[:LONGEST_STEM_BYTES].decode(errors="ignore")
    return ("_" if _WINDOWS_DEVICE.match(short) else "") + _UNSAFE.sub("_", short)
