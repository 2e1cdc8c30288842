"""What running SIL code can ask of its sub-agent."""

import logging
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, NamedTuple, Optional

from . import _native
from .errors import Error
from .schema import SchemaNode


class Handle(NamedTuple):
    """A timer or a watch. It goes on until it is cancelled, even if the handle is dropped."""

    cancel: Callable[[], None]
    # Starts a timer's wait again, with these seconds. False if it has ended.
    restart: Callable[[float], bool] = lambda seconds: False


class _Outcome(Future[None]):
    """The thread that would end it must not wait for it."""

    def __init__(self, own_thread: int) -> None:
        super().__init__()
        self._own_thread = own_thread
        self.set_running_or_notify_cancel()

    def exception(self, timeout: Optional[float] = None) -> Optional[BaseException]:
        if not self.done() and threading.get_ident() == self._own_thread:
            raise Error("a callback cannot wait for its write; use add_done_callback")
        return super().exception(timeout)

    def result(self, timeout: Optional[float] = None) -> None:
        if failure := self.exception(timeout):
            raise failure


class Services:
    """Only write, notify, post and trigger_replay may be called from other threads."""

    def __init__(self) -> None:
        self._started: Optional[_native.Module] = None
        self._thread = 0

    @property
    def _module(self) -> _native.Module:
        if self._started is None:
            raise Error("the sub-agent has not started yet; do this in an @sil.init callback")
        return self._started

    @property
    def subsystem_id(self) -> str:
        return self._module.subsystem_id()

    def schema(self, path: str) -> SchemaNode:
        """The path "/" has the top-level nodes as children."""
        return SchemaNode(*self._module.schema(path))

    def read_all(self, path: str, proposed: bool = False) -> list[Any]:
        """Every instance of the path in running, or in what the open transaction proposes."""
        return self._module.read_all(path, proposed)

    def read(self, path: str, proposed: bool = False) -> Any:
        """The first of those, or None."""
        return next(iter(self.read_all(path, proposed)), None)

    def add_edit(
        self,
        path: str,
        value: object = None,
        operation: str = "merge",
        *,
        where: str = "",
        point: str = "",
        skip_callback: bool = False,
    ) -> None:
        """From a set hook. The operations are those of RFC 8072; `point` is an entry's path."""
        self._module.add_edit(path, value, operation, where, point, skip_callback)

    def write(
        self,
        path: str,
        value: object = None,
        operation: str = "merge",
        *,
        where: str = "",
        point: str = "",
        skip_callback: bool = False,
    ) -> Future[None]:
        """Queues a change of running, from any callback or thread. A failure is also logged."""
        outcome = _Outcome(self._thread)

        def done(failure: Optional[Error]) -> None:
            if failure is None:
                return outcome.set_result(None)
            is_expected = (operation, failure.tag) == ("create", "data-exists")
            level = logging.DEBUG if is_expected else logging.ERROR
            logging.getLogger("backplane").log(level, "the write of %s failed: %s", path, failure)
            outcome.set_exception(failure)

        self._module.write(path, value, operation, where, point, skip_callback, done)
        return outcome

    def notify(self, path: str, content: object = None, stream: str = "") -> None:
        """The path of a nested notification has its keys."""
        self._module.notify(path, content, stream)

    def publish(self, path: str, value: object = None) -> None:
        """Tells subscribers that state has changed. No value means that it is gone."""
        self._module.publish(path, value)

    def trigger_replay(self) -> None:
        self._module.trigger_replay()

    def post(self, function: Callable[[], object]) -> None:
        """Runs the function on the sub-agent's thread."""
        self._module.post(function)

    def after(self, seconds: float, function: Callable[[], object]) -> Handle:
        return Handle(*self._module.after(round(seconds * 1000), function))

    def every(self, seconds: float, function: Callable[[], object]) -> Handle:
        return Handle(*self._module.every(round(seconds * 1000), function))

    def watch(self, descriptor: int, function: Callable[[], object]) -> Handle:
        """Calls back whenever the descriptor is readable. Cancel the watch before closing it."""
        return Handle(*self._module.watch(descriptor, function))

    def declare_stream(self, stream: str) -> None:
        """During init: lets clients subscribe to a stream before its first event."""
        self._module.declare_stream(stream)

    def skip_leafref_validation(self, path: str) -> None:
        """During init: tells the server that this leafref's target need not exist."""
        self._module.skip_leafref_validation(path)

    def offer_initial_config(self, config: dict[str, Any]) -> None:
        """During init: top-level nodes to store if the server never held data of their modules."""
        self._module.offer_initial_config(config)
