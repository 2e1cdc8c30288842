"""Turns a file or a package into running SIL code."""

import importlib
import logging
import sys
from collections.abc import Callable, Sequence
from types import ModuleType

from . import _native
from ._imports import PRIVATE, import_afresh, is_back_end, locate
from ._source import located
from .errors import Error
from .sil import Sil


class _AgentLog(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        level = min(max(record.levelno // 10 - 1, 0), 3)
        try:
            for line in self.format(record).splitlines():
                _native.log(level, line.encode(errors="backslashreplace").decode())
        except Exception:
            self.handleError(record)


class Code:
    """Imported code, in whichever of the three styles it is written."""

    def __init__(self, spec: str, runpath: Sequence[str] = (), with_helpers: bool = False) -> None:
        place = locate(spec, runpath)
        self.name = str(place)
        with located(self.name):
            self.module = import_afresh(place, with_helpers)
            if is_back_end(place):
                self.sils = [
                    importlib.import_module(f"{PRIVATE}.jetconf.back_end").adapt(self.module)
                ]
                return
            users = [
                importlib.import_module(f"{self.module.__name__}.{file.stem}")
                for file in sorted(place.glob("u_*.py"))
            ]
            self.sils = _sils_in([self.module, *users])
        if not self.sils:
            raise Error(f"{place} has no backplane.Sil object, no PY-SIL class and no usr_*.py")

    def start(self, module: _native.Module) -> None:
        with located(self.name):
            for sil in self.sils:
                sil._start(module)


def _sils_in(modules: list[ModuleType]) -> list[Sil]:
    values = [value for module in modules for value in vars(module).values()]
    sils = list(dict.fromkeys(value for value in values if isinstance(value, Sil)))
    if "pysil" in sys.modules:
        from pysil.module import instantiate

        sils += instantiate(values)
    return sils


def host(spec: str, runpath: Sequence[str]) -> Callable[[_native.Module], None]:
    """For backplane-agent, whose log takes over Python's."""
    logging.basicConfig(handlers=[_AgentLog()], level=logging.DEBUG, format="%(message)s")
    return Code(spec, runpath).start
