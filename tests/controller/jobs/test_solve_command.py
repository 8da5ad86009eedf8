import json
import math

import numpy as np
import pytest
from commands import irsctl, irsctl_json, write_traffic

from irsctl.controller import api

PAYLOADS = {"near": 30_000, "far": 10_000}


@pytest.fixture
def plain(tmp_path):
    rng = np.random.default_rng(3)
    gains = 1e-5 * rng.standard_normal((2, 26)).view(complex) * [[3], [1]]
    np.savez(tmp_path / "plain.npz", direct=gains[:, 0], cascaded=gains[:, 1:], noise_w=1e-12)
    return [
        "solve",
        "--csi",
        tmp_path / "plain.npz",
        "--traffic",
        write_traffic(tmp_path / "t.yaml", PAYLOADS),
    ]


def bits_by_hand(result, csi, reflection):
    bits = dict.fromkeys(PAYLOADS, 0.0)
    for slot in result["slots"]:
        gains = dict(zip(PAYLOADS, abs(csi["direct"] + csi["cascaded"] @ reflection(slot)) ** 2, strict=True))
        floor_w = float(csi["noise_w"])
        for name in result["order"]:
            received_w = slot["power_w"].get(name, 0) * gains[name]
            bits[name] += 500e3 * slot["duration_s"] * math.log2(1 + received_w / floor_w)
            floor_w += received_w
    return bits


@pytest.mark.parametrize(
    ("options", "reflection"),
    [
        ([], lambda slot: np.exp(1j * np.array(slot["phases_rad"]))),
        (["--method", "paper"], lambda slot: np.exp(1j * np.array(slot["phases_rad"]))),
        (["--phase-bits", 2], lambda slot: 1j ** np.array(slot["states"])),
        (["--phase-bits", 1, "--protocol", "tdma"], lambda slot: (-1) ** np.array(slot["states"])),
        (["--surface", "none"], lambda slot: np.zeros(12)),
    ],
)
def test_the_json_is_a_schedule_by_the_documented_formula(plain, options, reflection):
    result = irsctl_json(*plain, *options)
    bits = bits_by_hand(result, np.load(plain[2]), reflection)
    assert all(bits[name] >= payload * (1 - 1e-12) for name, payload in PAYLOADS.items())
    assert (
        min(bits[name] / payload for name, payload in PAYLOADS.items()) < 1.001
    )  # no margin without evidence
    assert 0 < result["lower_bound_s"] <= result["delay_s"] * (1 + 1e-9)
    assert result["delay_s"] == pytest.approx(sum(slot["duration_s"] for slot in result["slots"]))


def test_an_order_can_be_given_by_name(plain):
    assert irsctl_json(*plain, "--order", "near,far")["order"] == ["near", "far"]
    assert "each of near, far once" in irsctl(*plain, "--order", "near,near", status=2).stderr


def test_a_saved_schedule_reads_back_whole_and_warms_a_reordered_traffic(lab, tmp_path):
    first = irsctl_json(*lab.solve, "--out", tmp_path / "a.json")
    api.save_schedule(api.load_schedule(tmp_path / "a.json"), tmp_path / "b.json")
    assert json.loads((tmp_path / "b.json").read_text()) == first
    traffic = write_traffic(tmp_path / "t.yaml", {"charlie": 16000, "alpha": 4000, "bravo": 8000})
    warm = irsctl_json("solve", "--csi", lab.csi, "--traffic", traffic, "--warm-start", tmp_path / "a.json")
    assert warm["delay_s"] == pytest.approx(first["delay_s"], rel=0.01)


def test_the_margin_follows_the_confidence(lab):
    delays_s = [
        irsctl_json(*lab.solve, "--confidence", level)["delay_s"] for level in ("off", "0.6", "95", "99.9%")
    ]
    assert delays_s == sorted(set(delays_s))
    assert delays_s[-1] < 1.15 * delays_s[0]


def test_csi_of_the_wrong_shape_is_refused(plain, tmp_path):
    traffic = write_traffic(tmp_path / "one.yaml", {"only": 1})
    assert "2 row(s)" in irsctl(*plain[:3], "--traffic", traffic, status=2).stderr


def test_a_name_is_not_markup(plain, tmp_path):
    traffic = write_traffic(tmp_path / "odd.yaml", {'"[red]x[/]"': 100, '"<b>=1+1"': 100})
    shown = irsctl(*plain[:3], "--traffic", traffic).stdout
    assert "[red]x[/]" in shown
    assert "<b>=1+1" in shown
