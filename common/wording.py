"""Messages are written for the command line. From Python, they name arguments in place of flags."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from .errors import InfeasibleError, InputError

_SWITCHES = ("compare", "decode", "dry-run", "force", "force-csi", "track")
_OPTIONS = (
    "bench",
    "confidence",
    "csi",
    "effort",
    "frames",
    "method",
    "order",
    "out",
    "phase-bits",
    "protocol",
)
# Flags with no argument of the same name, and whole phrases that need other words.
_PHRASES = {
    '--noise "-80 dBm"': "`csi.with_levels(noise_w=1e-11)`",
    '--tx-power "0 dBm"': "`csi.with_levels(tx_power_w=1e-3)`",
    "--tx-power": "`tx_power_w`",
    "--method joint": '`method="joint"`',
    "--fault": "`faults`",
    "--traffic, and no --schedule or --protocol": "a Traffic as `work`, not a Schedule",
    "--traffic": "a Traffic",
    "--schedule": "a Schedule",
    "`run-schedule --out`": "`run_schedule`",
    "`irsctl solve`": "`solve`",
    **{f"--{flag}": f"`{flag.replace('-', '_')}=True`" for flag in _SWITCHES},
    **{f"--{flag}": f"`{flag.replace('-', '_')}`" for flag in _OPTIONS},
}
_LONGEST_FIRST = sorted(_PHRASES, key=len, reverse=True)
_PHRASE = re.compile(rf"(?<![^\s(])(?:{'|'.join(map(re.escape, _LONGEST_FIRST))})(?![\w/-])")


def for_python(message: str) -> str:
    return _PHRASE.sub(lambda found: _PHRASES[found[0]], message)


@contextmanager
def naming_arguments() -> Iterator[None]:
    """Reword the errors that leave a block or, as a decorator, a function of the public API."""
    try:
        yield
    except (InputError, InfeasibleError) as error:
        error.args = (for_python(str(error)),)
        raise
