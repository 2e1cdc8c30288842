"""Exceptions that become an rpc-error (RFC 6241 section 4.3)."""

import logging
from types import TracebackType
from typing import Optional


class Error(Exception):
    """Refuses a request. Without a path, it carries that of the node being handled."""

    tag = "operation-failed"

    def __init__(self, message: str, *, tag: str = "", app_tag: str = "", path: str = "") -> None:
        super().__init__(message)
        self.tag = tag or self.tag
        self.app_tag = app_tag
        self.path = path


class InvalidValue(Error):
    tag = "invalid-value"


class InUse(Error):
    tag = "in-use"


class ResourceDenied(Error):
    tag = "resource-denied"


class NotSupported(Error):
    tag = "operation-not-supported"


def from_native(message: bytes, tag: str, app_tag: str, path: str) -> Error:
    """The exception for an error of the C++ SDK."""
    kinds = {kind.tag: kind for kind in (InvalidValue, InUse, ResourceDenied, NotSupported)}
    return kinds.get(tag, Error)(
        message.decode(errors="replace"), tag=tag, app_tag=app_tag, path=path
    )


def describe(raised: BaseException) -> str:
    if isinstance(raised, Error):
        return str(raised)
    return type(raised).__name__ + (f": {raised}" if str(raised) else "")


def explain(raised: BaseException, trace: Optional[TracebackType]) -> list[bytes]:
    """The message, tag, app-tag and path for the client. Logs the traceback of a surprise."""
    if isinstance(raised, Error):
        fields = [describe(raised), raised.tag, raised.app_tag, raised.path]
    else:
        logging.getLogger("backplane").error(
            "a callback failed", exc_info=raised.with_traceback(trace)
        )
        fields = [describe(raised), Error.tag, "", ""]
    return [str(field).encode(errors="replace") for field in fields]
