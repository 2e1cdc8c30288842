"""PY-SIL's interface, on Backplane's SDK."""

from .blocks import (
    PYSILUtils,
    SILCbActionInvoke,
    SILCbActionValidate,
    SILCbBase,
    SILCbEdit,
    SILCbGet,
    SILCbInvoke,
    SILCbValidate,
)
from .enums import AGT_CBTYP_T, GETCB_MODE_T, OP_EDITOP_T, STATUS_T
from .module import PYSILModuleBase

__all__ = [
    "AGT_CBTYP_T",
    "GETCB_MODE_T",
    "OP_EDITOP_T",
    "PYSILModuleBase",
    "PYSILUtils",
    "SILCbActionInvoke",
    "SILCbActionValidate",
    "SILCbBase",
    "SILCbEdit",
    "SILCbGet",
    "SILCbInvoke",
    "SILCbValidate",
    "STATUS_T",
]
