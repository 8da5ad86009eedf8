"""What a stored result says about where it came from."""

import platform
from dataclasses import asdict
from datetime import datetime
from importlib.metadata import version

from ..drivers.rig import Rig

_PACKAGES = ("irsctl", "numpy", "scipy", "cvxpy", "pyvisa", "pyvisa-py", "pyserial")


def versions() -> dict[str, str]:
    return {name: version(name) for name in _PACKAGES} | {
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.machine()}",
    }


def identities(rig: Rig) -> dict[str, dict[str, str]]:
    return {name: asdict(identity) for name, identity in rig.identities.items()}


def timestamp() -> str:
    """Now, in ISO 8601 with the time zone."""
    return datetime.now().astimezone().isoformat(timespec="seconds")
