"""The default search against the best that any effort finds: `python benchmarks/solver_quality.py`.

The problems are random, and span the limits, protocols, surfaces and kinds of state.
Each `--rival PYTHON` names the interpreter of another installed irsctl, such as an earlier release.
Its `thorough` search, which includes its lower efforts, also counts towards the best.
"""

import argparse
import json
import math
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from irsctl.controller.api import Device, InfeasibleError, Link, Traffic
from irsctl.controller.scheduling.problem import Channel, Options, Problem
from irsctl.controller.scheduling.solve import solve

BANDWIDTH_HZ = 5e5
TOLERATED = 1.01
DIRECTIONS = 32
STATES = {
    "continuous": None,
    "1-bit": np.array([1, -1 + 0j]),
    "2-bit": 1j ** np.arange(4),
    "uneven": np.array([0.9, 0.6 * np.exp(2.6j)]),
    "learnt": 1j ** np.arange(4),
    "columns": np.array([1, -1 + 0j]),
}


def aligned_gain(channel: Channel, k: int) -> float:
    """Return a gain near device k's best, in a way that is the same in every release."""
    terms = channel.controls.terms[k]
    if terms.ndim == 1:
        return (abs(channel.direct[k]) + abs(terms).sum()) ** 2
    turns = np.exp(2j * np.pi * np.arange(DIRECTIONS) / DIRECTIONS)
    reach = (turns[:, None, None] * terms).real.max(axis=2).sum(axis=1) + (turns * channel.direct[k]).real
    return reach.max() ** 2


def drawn(seed: int) -> tuple[Problem, dict[str, str], str]:
    """Return a problem, the options to solve it with, and a description."""
    rng = np.random.default_rng([25, seed])

    def gaussian(*shape):
        return rng.normal(size=(*shape, 2)) @ [1, 1j] / math.sqrt(2)

    count, kind = int(rng.choice([2, 2, 3, 3, 4, 5, 6])), list(STATES)[seed % len(STATES)]
    elements = 64 if kind == "columns" else int(rng.choice([8, 16, 32]))
    cascaded, states = gaussian(count, elements), STATES[kind]
    channel = Channel(
        gaussian(count) * rng.uniform(0, 3),
        cascaded,
        1.0,
        states,
        cascaded[..., None] * (states + 0.3 * gaussian(count, elements, 4)) if kind == "learnt" else None,
        np.arange(elements) % 16 if kind == "columns" else None,
    )
    gains = np.array([aligned_gain(channel, k) for k in range(count)])
    snr = 10 ** ((rng.uniform(-8, 25) + rng.uniform(-5, 5, count)) / 10)
    payloads_bits = np.round(1e3 * 30 ** rng.random(count))
    least_j = payloads_bits * math.log(2) / BANDWIDTH_HZ / gains
    powers_w, energies_j = (
        snr / gains,
        least_j * np.maximum(5, rng.uniform(0.5, 1.5, count) * snr / np.log1p(snr)),
    )
    limits = rng.choice(["power", "energy", "mixed", "both"])
    if limits == "energy":
        powers_w[:] = math.inf
    elif limits != "both":
        energies_j[slice(None) if limits == "power" else slice(1, None, 2)] = math.inf
    typical_s = float(np.mean(payloads_bits / BANDWIDTH_HZ / np.log2(1 + snr)))
    practical = Link(1.5, 6, 0.01, 0.05 * typical_s, 0.02 * typical_s)
    link = practical if rng.random() < 0.25 else Link()
    rows = np.column_stack([payloads_bits, powers_w, energies_j]).tolist()
    traffic = Traffic(BANDWIDTH_HZ, tuple(Device(f"d{k}", *row) for k, row in enumerate(rows)), link)
    protocol = str(rng.choice(["hma", "hma", "hma", "hma", "noma", "noma", "tdma"]))
    surface = "static" if protocol == "tdma" or rng.random() < 0.15 else "dynamic"
    text = f"K = {count}, N = {elements}, {kind}, {limits} limits, {protocol}, {surface}"
    return (
        Problem(channel, traffic),
        {"protocol": protocol, "surface": surface},
        text + ", practical link" * (link is practical),
    )


def cost_s(seed: int, effort: str) -> float:
    problem, options, _ = drawn(seed)
    try:
        return solve(problem, Options(effort=effort, **options)).plan.cost_s(problem.traffic.link)
    except InfeasibleError:
        return math.inf


def rival_costs_s(python: Path, seeds: range) -> list[float]:
    command = [python, __file__, "--first", str(seeds.start), "--count", str(len(seeds)), "--as-rival"]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--first", type=int, default=3000, help="the first seed; lower ones were used for tuning"
    )
    parser.add_argument("--count", type=int, default=300, help="the number of problems")
    parser.add_argument(
        "--rival", type=Path, action="append", default=[], help="a Python, or its saved costs"
    )
    parser.add_argument("--as-rival", action="store_true", help="print the costs of `thorough`, as JSON")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.count)
    columns = [[cost_s(seed, "thorough") for seed in seeds]]
    if arguments.as_rival:
        print(json.dumps(columns[0]))
        return
    for rival in arguments.rival:
        columns.append(
            json.loads(rival.read_text()) if rival.suffix == ".json" else rival_costs_s(rival, seeds)
        )
    began = time.process_time()
    default_s = np.array([cost_s(seed, "normal") for seed in seeds])
    mean_time_s = (time.process_time() - began) / len(seeds)
    best_s = np.min(columns, axis=0)
    feasible = np.isfinite(best_s)
    ratios = default_s[feasible] / best_s[feasible]
    for seed, ratio in zip(np.array(seeds)[feasible], ratios, strict=True):
        if ratio > TOLERATED:
            print(f"seed {seed} ({drawn(seed)[2]}): {ratio:.4f}", file=sys.stderr)
    print(f"{len(ratios)} of {len(seeds)} problems have a plan. The default takes {mean_time_s:.2f} s each.")
    print(f"Default over the best: mean {ratios.mean():.4f}, worst {ratios.max():.4f}.")
    print(f"{np.count_nonzero(ratios > TOLERATED)} are more than 1% above the best.")


if __name__ == "__main__":
    main()
