import logging
from collections.abc import Callable, Iterable
from enum import Enum
from typing import Any

JsonNodeT = Any


class PathFormat(Enum):
    URL = 0
    XPATH = 1


class DataHelpers:
    @staticmethod
    def ii2str(ii: Iterable[object]) -> str:
        return "".join(map(str, ii))


class ErrorHelpers:
    @staticmethod
    def epretty(error: BaseException) -> str:
        return f"{type(error).__name__}: {error}"


class LogHelpers:
    @staticmethod
    def create_module_dbg_logger(module_name: str) -> Callable[[str], None]:
        return logging.getLogger(module_name).debug
