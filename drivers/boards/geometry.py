"""Checks that a board, the bench file and each pattern describe the same surface."""

from ...common.errors import BenchError, InputError
from ..bench import BoardSettings


def check_surface(settings: BoardSettings, rows: int, columns: int, bits: int) -> None:
    surface = settings.surface
    if (rows, columns, bits) != (surface.rows, surface.columns, surface.bits):
        raise BenchError(
            settings.name,
            f"it has {rows} x {columns} elements of {bits} bit(s), but the bench file describes "
            f"{surface.rows} x {surface.columns} of {surface.bits}. Set `rows: {rows}` and "
            f"`columns: {columns}` and give {2**bits} states, or correct `address`.",
        )


def check_pattern(settings: BoardSettings, packed: bytes) -> None:
    if len(packed) != settings.surface.pattern_bytes:
        raise InputError(
            f"A pattern for this board has {settings.surface.pattern_bytes} bytes, not {len(packed)}."
        )
