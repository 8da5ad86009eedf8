"""Helpers for tests that type a bench or traffic file."""

from pathlib import Path

import pytest

from irsctl.common.errors import InputError

SAMPLES = Path(__file__).parents[1] / "fixtures" / "v1"


def typed(folder, text, encoding="utf-8"):
    path = folder / "typed.yaml"
    path.write_bytes(text.encode(encoding))
    return path


def refusal(load, path):
    with pytest.raises(InputError) as caught:
        load(path)
    assert str(path) in str(caught.value)
    return str(caught.value)


def edited(text, old, new):
    assert old in text
    return text.replace(old, new, 1)
