"""The stored known answers of the NR chain are those of py3gpp. Run this file to write them again."""

import hashlib
import json
from pathlib import Path

import numpy as np
import py3gpp
from py3gpp.nrDLSCHInfo import getZarray
from py3gpp.nrLDPCEncode import _encode_thangaraj, _load_basegraph

ANSWERS = Path(__file__).parents[1] / "fixtures" / "nr_known_answers.json"
MODULATIONS = {2: "QPSK", 4: "16QAM", 6: "64QAM", 8: "256QAM"}
# Payload bits, code rate and bits a symbol. Both graphs meet all eight sets of lifting sizes, whole.
CASES = [
    *((22 * z - 24, 0.3, 2) for z in (256, 384, 320, 224, 288, 352, 208, 240)),
    *((10 * z - 16, 0.15, 2) for z in (256, 384, 320, 224, 288, 352, 208, 240)),
    *((bits, 0.5, 4) for bits in (1, 24, 100, 176, 177, 544, 545, 624, 625, 3824, 3825, 8424, 8425)),
    (292, 0.9, 6),
    (293, 0.9, 6),
    (1000, 0.67, 6),
    (1000, 0.68, 8),
    (12000, 0.25, 2),
    (12000, 0.26, 2),
    (32000, 0.92, 8),
    (32003, 0.75, 6),
]


def digest(values):
    return hashlib.sha256(np.asarray(values).astype(np.int8).tobytes()).hexdigest()[:16]


def encode(blocks, graph, lifting):
    """Up to 640 bits, py3gpp 0.6.0 looks up the wrong set of table 5.3.2-1, so it is told the set."""
    if len(blocks) > 640:
        return py3gpp.nrLDPCEncode(blocks, graph)
    lifting_set = next(index for index, sizes in enumerate(getZarray()) if lifting in sizes)
    word = _encode_thangaraj(_load_basegraph(lifting_set, graph), lifting, np.maximum(blocks[:, 0], 0))
    word = word.astype(int)
    word[np.flatnonzero(blocks[:, 0] < 0)] = -1  # filler
    return word[2 * lifting :, None]


def answer(bits, rate, order):
    stream = hashlib.shake_128(f"known answer/{bits}".encode()).digest(-(-bits // 8))
    payload = np.unpackbits(np.frombuffer(stream, np.uint8), count=bits).astype(int)
    info = py3gpp.nrDLSCHInfo(bits, rate)
    blocks = py3gpp.nrCodeBlockSegmentLDPC(py3gpp.nrCRCEncode(payload, info["CRC"])[:, 0], info["BGN"])
    words = encode(blocks, info["BGN"], info["Zc"])
    symbols = round((bits + info["L"]) / rate / order / info["C"])
    sent = py3gpp.nrRateMatchLDPC(words, symbols * order * info["C"], 0, MODULATIONS[order], 1)
    points = py3gpp.nrSymbolModulate(sent, MODULATIONS[order]) * np.sqrt(2 * (2**order - 1) / 3)
    return {
        "bits": bits,
        "rate": rate,
        "order": order,
        "symbols": symbols,
        "graph": int(info["BGN"]),
        "blocks": int(info["C"]),
        "lifting": int(info["Zc"]),
        "segmented": digest(np.maximum(blocks.T, 0)),
        "encoded": digest(np.maximum(words.T, 0)),
        "matched": digest(sent),
        "mapped": digest(np.round([points.real, points.imag])),
    }


def test_the_stored_answers_are_those_of_py3gpp():
    assert json.loads(ANSWERS.read_text()) == [answer(*case) for case in CASES]


if __name__ == "__main__":
    ANSWERS.write_text("[\n" + ",\n".join(json.dumps(answer(*case)) for case in CASES) + "\n]\n")
