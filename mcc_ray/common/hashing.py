"""The hash under which anything is stored."""

import hashlib
import json
from typing import Any


def content_key(*parts: Any) -> str:
    """Return a hash of JSON values."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]
