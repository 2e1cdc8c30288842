"""Backplane's SDK for SIL code in Python. Start with `Sil`."""

from ._native import Context, quote
from .errors import Error, InUse, InvalidValue, NotSupported, ResourceDenied
from .requests import Call, ChildEdit, Edit, Get, Position
from .schema import SchemaNode
from .services import Handle
from .sil import Sil

__all__ = [
    "Call",
    "ChildEdit",
    "Context",
    "Edit",
    "Error",
    "Get",
    "Handle",
    "InUse",
    "InvalidValue",
    "NotSupported",
    "Position",
    "ResourceDenied",
    "SchemaNode",
    "Sil",
    "quote",
]
