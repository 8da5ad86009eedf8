"""What `irsctl safe` does."""

import logging

from ...common.errors import BenchError
from ...drivers.bench import Bench
from ...drivers.rig.clock import Clock
from ...drivers.rig.lock import locked
from ...drivers.rig.rig import Rig
from ...drivers.rig.signals import shielded
from ...drivers.roles import AnyModel

log = logging.getLogger(__name__)


def make_safe(bench: Bench, clock: Clock) -> tuple[list[str], dict[str, str]]:
    """The sources that are off, and why the others could not be reached. RF off waits for no lock."""
    rig = Rig(bench, clock)
    for source in rig.sources.values():
        if isinstance(source, AnyModel):
            source.accept_any_model()
    with shielded():
        rig.make_safe(interrupted=True)
        try:
            with locked(bench.equipment):
                rig.halt(rig.equipment)
        except BenchError as error:
            log.warning("%s That job can switch RF on again.", error)
        rig.close()
    return [name for name in rig.sources if name not in rig.unsafe], rig.unsafe
