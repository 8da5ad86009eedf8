"""Opening a bench for a job, on the hardware or as a dry run."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from ..drivers.bench import Bench
from ..drivers.clock import Clock, HostClock
from ..drivers.errors import InputError
from ..drivers.rig import Rig, guarded


@contextmanager
def reachable(bench: Bench, *, dry_run: bool, faults: Iterable[str] = ()) -> Iterator[tuple[Bench, Clock]]:
    """The bench at the addresses to use, and its clock. A dry run starts the simulators, and stops them."""
    if not dry_run:
        if tuple(faults):
            raise InputError(
                "--fault works on the simulated bench only. Add --dry-run, or give it to `sim serve`."
            )
        yield bench, HostClock()
        return
    from ..drivers.sim.launch import simulate

    with simulate(bench, faults) as simulated:
        yield simulated.bench, simulated.world


@contextmanager
def open_bench(bench: Bench, *, dry_run: bool = False, faults: Iterable[str] = ()) -> Iterator[Rig]:
    """Lock, connect and configure the bench. However the block ends, RF is switched off and read back."""
    with (
        reachable(bench, dry_run=dry_run, faults=faults) as (reached, clock),
        guarded(Rig(reached, clock)) as rig,
    ):
        rig.connect_all()
        yield rig
