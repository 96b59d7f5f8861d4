"""Figures as JSON data."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np


def plain(value: Any) -> Any:
    """As JSON data, with null for whatever is not a finite number."""
    if hasattr(value, "__dataclass_fields__"):
        value = asdict(value)
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
