import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from irsctl.common.errors import InputError
from irsctl.drivers.surface import Surface, nearest_states, uniform_states


@pytest.mark.parametrize(
    ("bits", "pattern", "packed"),
    [
        (1, [1, 0, 0, 0, 0, 1], "84"),
        (2, [0, 1, 2, 3, 3, 0], "1bc0"),
        (3, [7, 0, 5, 1, 2, 4], "e29500"),
        (4, [15, 0, 10, 1, 2, 3], "f0a123"),
    ],
)
def test_states_pack_most_significant_bit_first(bits, pattern, packed):
    assert Surface(rows=2, columns=3, states=uniform_states(bits)).pack(np.array(pattern)).hex() == packed


def test_wiring_gives_the_element_at_each_place_in_the_chain():
    surface = Surface(rows=2, columns=2, states=uniform_states(2), wiring=np.array([1, 2, 3, 0]))
    assert surface.pack(np.array([0, 1, 2, 3])) == bytes([0b01_10_11_00])


@given(st.integers(1, 4), st.integers(1, 9), st.integers(0, 999))
def test_unpacking_undoes_packing(bits, columns, seed):
    rng = np.random.default_rng(seed)
    surface = Surface(
        rows=3, columns=columns, states=uniform_states(bits), wiring=rng.permutation(3 * columns)
    )
    pattern = rng.integers(2**bits, size=surface.elements)
    assert surface.unpack(surface.pack(pattern)).tolist() == pattern.tolist()


@pytest.mark.parametrize("pattern", [[0, 4], [0, -1], [0]])
def test_a_state_outside_the_table_is_refused_not_wrapped(pattern):
    with pytest.raises(InputError, match="2 states from 0 to 3"):
        Surface(rows=1, columns=2, states=uniform_states(2)).pack(np.array(pattern))


def test_a_lossy_state_loses_to_a_strong_one_that_is_further_off():
    states = np.array([0.3, np.exp(1j), -1])
    assert nearest_states(np.array([0.0, 3.0]), states).tolist() == [1, 2]
