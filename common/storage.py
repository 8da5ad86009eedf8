"""Writing results: whole or not at all, and never over an earlier one unasked."""

import errno
import os
import secrets
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from .errors import InputError


def path_argument(name: str, value: object) -> Path:
    """A path that was passed to the public API; see `arguments`."""
    from .arguments import refusal  # it brings NumPy, which `--help` must not wait for

    if not isinstance(value, str | bytes | os.PathLike):
        raise refusal(name, "a path", value)
    typed = os.fsdecode(value)
    usable = bool(typed)
    try:
        Path(typed).stat()
    except OSError as error:
        usable = usable and error.errno != errno.ENAMETOOLONG
    except ValueError:  # a null, or a character that no file name can hold
        usable = False
    if not usable:
        raise refusal(name, "a path that this computer can use", typed)
    return Path(os.path.expanduser(typed))  # pathlib's own fails on a file called ~draft


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write `path` into a message that gives the fix."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise InputError(f"{path}: the disk is full. Free some space, or write elsewhere.") from error
        raise InputError(f"{path}: cannot write there ({error.strerror}). Choose another path.") from error


@contextmanager
def atomic(path: Path) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of `path` only once it is whole and on the disk."""
    draft = path.with_name(f".{secrets.token_hex(6)}.part")
    try:
        with writing(path):
            with draft.open("xb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()


def write_text(path: Path, text: str) -> None:
    with atomic(path) as stream:
        stream.write(text.encode())


def ensure_folder(folder: Path) -> None:
    """Make `folder` if need be, and prove that it takes a file."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(bytes(4096))
            probe.flush()


def claim_file(path: Path, *, force: bool) -> None:
    """Find out now, before bench time is spent, whether a result can go to `path`."""
    with writing(path):
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a regular file. Give a file name.")
        if path.exists() and not force:
            raise InputError(f"{path} already exists. Choose another name, or add --force to replace it.")
    ensure_folder(path.parent)


def csv_text(text: str) -> str:
    """A user's text as a CSV cell that no spreadsheet takes for a formula."""
    return (
        "'" + text
        if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
        else text
    )
