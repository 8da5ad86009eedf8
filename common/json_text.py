"""Parsing stored JSON within a bounded amount of memory."""

import json
from typing import Any

from .limits import MAX_JSON_CONTAINERS


def parse_json(text: str | bytes) -> Any:
    """Raises `ValueError`. Two bytes of `{}` take some sixty in memory, so size alone is no bound."""
    text = text if isinstance(text, str) else text.decode()
    if text.count("[") + text.count("{") > MAX_JSON_CONTAINERS:
        raise ValueError(f"it has more than {MAX_JSON_CONTAINERS} lists and objects")
    return json.loads(text)
