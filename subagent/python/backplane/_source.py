"""Finds the file and line of the user's code, for errors at start."""

import contextlib
import inspect
import sysconfig
import traceback
from collections.abc import Iterable, Iterator
from pathlib import Path

from .errors import Error, describe

_SDK = Path(__file__).parent
_NOT_USERS = ("<", f"{_SDK}/", f"{_SDK.parent}/pysil/", f"{sysconfig.get_path('stdlib')}/")
_declared: list[str] = []


class StartError(Error):
    """Its message starts with a file and a line."""


def _innermost(frames: Iterable[traceback.FrameSummary]) -> str:
    places = [f"{f.filename}:{f.lineno}" for f in frames if not f.filename.startswith(_NOT_USERS)]
    return places[-1] if places else ""


def caller() -> str:
    return _declared[-1] if _declared else _innermost(traceback.extract_stack())


@contextlib.contextmanager
def declared_at(where: str) -> Iterator[None]:
    """Stands in for the caller, where callbacks are declared as data."""
    _declared.append(where)
    try:
        yield
    finally:
        _declared.pop()


def definition(kind: type, text: str = "") -> str:
    """Where a class is defined, or where it or a base first has `text` in quotes."""
    for base in kind.__mro__ if text else ():
        with contextlib.suppress(OSError, TypeError):
            for number, line in enumerate(
                Path(inspect.getfile(base)).read_text(errors="replace").splitlines(), 1
            ):
                if f'"{text}"' in line or f"'{text}'" in line:
                    return f"{inspect.getfile(base)}:{number}"
    try:
        return f"{inspect.getfile(kind)}:{inspect.getsourcelines(kind)[1]}"
    except (OSError, TypeError):
        return kind.__qualname__


@contextlib.contextmanager
def located(fallback: str) -> Iterator[None]:
    """Turns any exception into a StartError."""
    try:
        yield
    except StartError:
        raise
    except SyntaxError as error:
        raise StartError(
            f"{error.filename or fallback}:{error.lineno}: {type(error).__name__}: {error.msg}"
        ) from None
    except (Exception, SystemExit) as error:
        where = _innermost(traceback.extract_tb(error.__traceback__)) or fallback
        raise StartError(f"{where}: {describe(error)}") from error
