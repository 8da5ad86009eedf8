"""What `irsctl solve` does: planning away from the bench."""

from dataclasses import replace

from ...calibration.csi import Csi
from ...drivers.bench import Bench
from ..frame.costs import bench_costs
from ..frame.timeline import with_overheads
from ..planning.matching import make_problem
from ..planning.planner import make_schedule
from ..planning.schedule import Schedule, positions
from ..scheduling.problem import Options, OrderRule
from ..scheduling.traffic import Traffic
from .job import offline_timing


def solve_offline(
    csi: Csi,
    traffic: Traffic,
    options: Options,
    *,
    bench: Bench | None,
    phase_bits: int | None,
    order: OrderRule | list[str] | None,
    warm_start: Schedule | None,
    confidence: float | None,
) -> Schedule:
    """`order` and `warm_start` go by the devices' names, and take the place of those in `options`."""
    problem = make_problem(csi, traffic, bench, phase_bits)
    costs = None
    if bench is not None:
        board = offline_timing(csi, bench)
        problem = replace(problem, traffic=with_overheads(problem.traffic, bench, board))
        if set(traffic.names) <= set(bench.devices) and options.surface != "none":
            costs = bench_costs(bench, board)
    # A margin needs evidence: a bench that will measure the frame, or a calibration's own uncertainty.
    if phase_bits is not None or (bench is None and csi.uncertainty is None):
        confidence = None
    options = replace(
        options,
        order=order
        if order is None or isinstance(order, str)
        else positions(traffic.names, order, "The order"),
        warm_start=warm_start.plan_for(traffic) if warm_start else None,
        warm_protocol=warm_start.protocol if warm_start else None,
    )
    return make_schedule(problem, csi, options, confidence, costs)
