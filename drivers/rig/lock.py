"""One user at a time. The operating system holds each lock, so it ends with its process."""

import getpass
import hashlib
import os
import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from pathlib import Path

from filelock import FileLock, Timeout

from ...common.errors import BenchError
from ..bench import Connection


def _folder() -> Path:
    """The same for every user of the computer, since they share the bench."""
    shared = os.environ.get("PROGRAMDATA") or ("/tmp" if os.name == "posix" else tempfile.gettempdir())
    folder = Path(os.environ.get("IRSCTL_LOCK_DIR") or Path(shared) / "irsctl-locks")
    if not folder.is_dir():
        folder.mkdir(parents=True, exist_ok=True)
        with suppress(OSError):
            folder.chmod(0o777)
    return folder


def _key(address: str) -> str:
    """One key for the spellings of an address: VISA's protocols to one host, and links to one port."""
    if network := re.fullmatch(r"tcpip\d*::([^:]+)(?:::(\d+)::socket|::.*)?", address.lower()):
        host, port = network.groups()
        return host if port in (None, "5025") else f"{host}:{port}"
    return os.path.realpath(address) if address.startswith("/") else address.lower()


def _holder() -> str:
    try:
        user = getpass.getuser()
    except (KeyError, OSError):
        user = "an unknown user"
    return f"{user} (process {os.getpid()}, since {datetime.now():%Y-%m-%d %H:%M:%S})"


@contextmanager
def locked(equipment: Iterable[Connection]) -> Iterator[None]:
    with ExitStack() as held:
        for key, part in {_key(part.address): part for part in equipment if part.address}.items():
            try:
                path = _folder() / hashlib.sha256(key.encode()).hexdigest()[:24]
                held.enter_context(FileLock(path.with_suffix(".lock"), timeout=0, mode=0o666))
                # The name goes beside the lock, because Windows lets nobody read a locked file.
                note = path.with_suffix(".holder")
                note.unlink(missing_ok=True)
                with note.open("x", encoding="utf-8") as stream:
                    stream.write(_holder())
                held.callback(note.unlink, missing_ok=True)
            except Timeout:
                holder = "another irsctl process"
                with suppress(OSError):
                    holder = path.with_suffix(".holder").read_text(encoding="utf-8") or holder
                raise BenchError(part.name, f"in use by {holder}. Wait for it, or stop it.") from None
            except OSError as error:
                problem = (
                    f"cannot take its lock ({error}). Set IRSCTL_LOCK_DIR to a folder that all can write."
                )
                raise BenchError(part.name, problem) from error
        yield
