"""Making a bench safe, whatever state it and its connections are in."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

from ..roles import Equipment, Source
from .signals import shielded


def switch_off(sources: Mapping[str, Source], *, reconnect: bool) -> dict[str, str]:
    """Turn each source off and read it back. Returns why, by name, for those that could not be.

    All go at once, so that one that hangs keeps no other on. `reconnect` is for connections that are not
    open, or that were interrupted and may answer with an earlier command's reply.
    """
    if not sources:
        return {}
    with shielded(), ThreadPoolExecutor(len(sources)) as pool:
        reasons = pool.map(partial(_switch_off, reconnect=reconnect), sources.values())
        return {name: reason for name, reason in zip(sources, reasons, strict=True) if reason is not None}


def _switch_off(source: Source, reconnect: bool) -> str | None:
    """Two tries, but one that cannot even be opened is not waited for again."""
    for fresh in (reconnect, True):
        opened = not fresh
        try:
            if fresh:
                source.close()
                source.open()
                opened = True
            source.rf_off()
        except Exception as error:  # even a driver's own bug must not end the shutdown
            reason: str = getattr(error, "problem", None) or repr(error)
            if not opened:
                break
        else:
            return None
    return reason


def halt(equipment: Equipment, abort: Callable[[], None]) -> None:
    """Stop a board or a receiver if it can be reached. Neither radiates, so a failure is no danger."""
    with suppress(Exception):
        equipment.close()
        equipment.open()
        abort()


def unsafe_warning(unsafe: Mapping[str, str]) -> str:
    return "\n".join(
        f"RF MAY STILL BE ON at {name}: switch it off by hand, or run `irsctl safe`. ({reason})"
        for name, reason in unsafe.items()
    )
