"""Captures as SigMF recordings, in square-root watts at the receiver's connector."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...common.arrays import Complexes, Ints
from ...common.errors import InputError
from ...common.json_text import parse_json
from ...common.limits import MAX_FRAME_SAMPLES, MAX_JSON_BYTES
from ...common.storage import atomic, write_text
from ...common.text import read_text
from ..verify.outcome import Outcome

SIGMF_VERSION = "1.2.0"
SAMPLE_TYPE = np.dtype("<c8")


@dataclass(frozen=True, eq=False)
class Capture:
    samples: Complexes
    index: Ints  # of each sample on the frame's axis; a stepped frame has gaps
    sample_rate_hz: float


def save_capture(stem: Path, outcome: Outcome, hardware: str) -> None:
    """A stepped frame's captures are segments of one recording; `core:global_index` places each."""
    frame = outcome.frame
    index = np.concatenate([np.arange(span.start, span.stop) for span in outcome.segments])
    data = outcome.samples[index].astype(SAMPLE_TYPE).tobytes()

    def start(span: range) -> dict[str, int]:
        return {"core:sample_start": int(np.searchsorted(index, span.start))}

    labelled = [(timed.samples, f"slot {n}") for n, timed in enumerate(frame.timeline.slots, 1)]
    labelled += [(frame.carrier(n), f"probe {n + 1}") for n, probe in enumerate(frame.probes.slots) if probe]
    meta = {
        "global": {
            "core:datatype": "cf32_le",
            "core:version": SIGMF_VERSION,
            "core:sample_rate": frame.bench.sample_rate_hz,
            "core:sha512": hashlib.sha512(data).hexdigest(),
            "core:recorder": "irsctl",
            "core:hw": hardware,
            "core:description": "An uplink frame and its probes. |x|^2 is watts at the receiver's input.",
        },
        "captures": [
            {**start(span), "core:global_index": span.start, "core:frequency": frame.bench.frequency_hz}
            for span in outcome.segments
        ],
        "annotations": [
            {**start(span), "core:sample_count": len(span), "core:label": label}
            for span, label in sorted(labelled, key=lambda item: item[0].start)
        ],
    }
    with atomic(stem.with_suffix(".sigmf-data")) as stream:
        stream.write(data)
    write_text(stem.with_suffix(".sigmf-meta"), json.dumps(meta, indent=1))


def load_capture(stem: Path) -> Capture:
    data_path = stem.with_suffix(".sigmf-data")
    try:
        meta: dict[str, Any] = parse_json(read_text(stem.with_suffix(".sigmf-meta"), MAX_JSON_BYTES))
        with data_path.open("rb") as stream:
            data = stream.read(min(data_path.stat().st_size, MAX_FRAME_SAMPLES * SAMPLE_TYPE.itemsize))
        if hashlib.sha512(data).hexdigest() != meta["global"]["core:sha512"]:
            raise ValueError("its checksum does not match")
        samples = np.frombuffer(data, SAMPLE_TYPE).astype(complex)
        index = np.arange(len(samples))
        for segment in meta["captures"]:
            first = segment["core:sample_start"]
            index[first:] += segment["core:global_index"] - index[first]
        return Capture(samples, index, float(meta["global"]["core:sample_rate"]))
    except (OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(
            f"{data_path} or its metadata is damaged or missing ({error}). Restore it."
        ) from None
