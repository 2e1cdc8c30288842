"""Python values that stand for YANG values, besides those of JSON."""

import base64
import datetime
import decimal
import enum
import ipaddress
import os
import uuid
from collections.abc import Iterable, Mapping

_ADDRESSES = (
    ipaddress.IPv4Address,
    ipaddress.IPv6Address,
    ipaddress.IPv4Network,
    ipaddress.IPv6Network,
)


def plain(value: object) -> object:
    """The value as one of JSON's types."""
    if isinstance(value, enum.Enum):
        return value.value
    for kind in (str, int, float):
        if isinstance(value, kind):
            return kind(value)
    if isinstance(value, (bytes, bytearray)):
        return base64.b64encode(value).decode()
    if isinstance(value, decimal.Decimal):
        return format(value, "f")
    if isinstance(value, datetime.datetime):
        return (value if value.tzinfo else value.astimezone()).isoformat()
    if isinstance(value, (*_ADDRESSES, uuid.UUID, os.PathLike)):
        return str(value)
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, Iterable):
        return list(value)
    # No node takes this, so the check against the schema names the path and the expected type.
    return {f"a Python {type(value).__name__}": None}
