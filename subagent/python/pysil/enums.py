from enum import IntEnum


class STATUS_T(IntEnum):
    NO_ERR = 0
    ERR_INTERNAL_VAL = 4
    ERR_NCX_NOT_FOUND = 225
    ERR_NCX_IN_USE = 257
    ERR_NCX_INVALID_VALUE = 258
    ERR_NCX_TOO_BIG = 259
    ERR_NCX_ACCESS_DENIED = 267
    ERR_NCX_LOCK_DENIED = 268
    ERR_NCX_RESOURCE_DENIED = 269
    ERR_NCX_ROLLBACK_FAILED = 270
    ERR_NCX_DATA_EXISTS = 271
    ERR_NCX_DATA_MISSING = 272
    ERR_NCX_OPERATION_NOT_SUPPORTED = 273
    ERR_NCX_OPERATION_FAILED = 274
    ERR_NCX_TIMEOUT = 368
    ERR_NCX_NO_INSTANCE = 1009

    @property
    def error_tag(self) -> str:
        if STATUS_T.ERR_NCX_IN_USE <= self <= STATUS_T.ERR_NCX_OPERATION_FAILED:
            return self.name.removeprefix("ERR_NCX_").lower().replace("_", "-")
        return "operation-failed"


class GETCB_MODE_T(IntEnum):
    GETCB_NONE = 0
    GETCB_GET_VALUE = 1
    GETCB_GETNEXT_VALUE = 2


class AGT_CBTYP_T(IntEnum):
    AGT_CB_VALIDATE = 0
    AGT_CB_APPLY = 1
    AGT_CB_COMMIT = 2
    AGT_CB_ROLLBACK = 3


class OP_EDITOP_T(IntEnum):
    OP_EDITOP_NONE = 0
    OP_EDITOP_MERGE = 1
    OP_EDITOP_REPLACE = 2
    OP_EDITOP_CREATE = 3
    OP_EDITOP_DELETE = 4
    OP_EDITOP_LOAD = 5
    OP_EDITOP_COMMIT = 6
    OP_EDITOP_REMOVE = 7
