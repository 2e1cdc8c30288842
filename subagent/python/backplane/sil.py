"""A decorator for each callback."""

import functools
import inspect
import threading
from collections.abc import Callable, Sequence
from typing import Any, Literal, Optional, TypeVar, get_args

from . import _native
from ._source import caller, located
from .errors import Error
from .requests import Call, Edit, Get
from .schema import Lookup
from .services import Services

EditPhase = Literal["validate", "apply", "commit", "rollback"]
CallPhase = Literal["validate", "invoke", "post-reply"]
EditStyle = Literal["edit1", "edit2", "edit3"]
Stage = Literal[
    "transaction-start",
    "validate-complete",
    "apply-complete",
    "commit-complete",
    "rollback-complete",
    "transaction-complete",
]

OnEdit = TypeVar("OnEdit", bound=Callable[[Edit], object])
OnChange = TypeVar("OnChange", bound=Callable[[list[Edit]], object])
OnGet = TypeVar("OnGet", bound=Callable[[Get], object])
OnCall = TypeVar("OnCall", bound=Callable[[Call], object])
OnStage = TypeVar("OnStage", bound=Callable[[_native.Context], object])
OnStream = TypeVar("OnStream", bound=Callable[[str, bool], object])
OnEvent = TypeVar("OnEvent", bound=Callable[[], object])
_Function = Callable[..., object]
_Any = TypeVar("_Any", bound=_Function)


def _index(names: object, name: str) -> int:
    if name not in get_args(names):
        raise Error(f"{name!r} is not one of {', '.join(get_args(names))}")
    return get_args(names).index(name)


def _require_text(*names: object) -> None:
    for name in names:
        if not isinstance(name, str):
            raise Error(f"this decorator needs parentheses and text in them, not {name!r}")


class _Start:
    """One start. It gathers the phases of each callback, which the SDK takes together."""

    def __init__(self, module: _native.Module, schema: Lookup) -> None:
        self.module = module
        self.schema = functools.lru_cache(maxsize=None)(schema)
        self.edits: dict[tuple[str, int], list[Optional[_Function]]] = {}
        self.changes: dict[Sequence[str], list[Optional[_Function]]] = {}
        self.calls: dict[str, list[Optional[_Function]]] = {}

    @staticmethod
    def add(
        table: dict[Any, list[Optional[_Function]]], key: object, phase: int, run: _Function
    ) -> None:
        phases = table.setdefault(key, [None] * 4)
        if phases[phase] is not None:
            raise Error("this phase has a callback already")
        phases[phase] = run

    def resolve(self, path: str, wanted: str) -> str:
        node = self.schema(path)
        if "[" in path:
            raise Error(f"the path of a callback has no keys, but {path} does; use --own")
        is_data = node.kind not in ("rpc", "action", "notification")
        fits = {"data": is_data, "configuration": is_data and node.config}
        if not fits.get(wanted, node.kind in ("rpc", "action")):
            raise Error(f"{path} is not {wanted}")
        return node.path

    def finish(self) -> None:
        for (path, style), phases in self.edits.items():
            self.module.on_edit(path, phases, style)
        for paths, phases in self.changes.items():
            self.module.on_change(paths, phases)
        for path, phases in self.calls.items():
            self.module.on_call(path, phases)


class Sil(Services):
    """SIL code. `backplane-agent --python` hosts each instance among a file's globals.

    Write the forward path only: undo and replay are derived. Callbacks run one at a time.
    """

    def __init__(self) -> None:
        super().__init__()
        self._steps: list[tuple[str, Callable[[_Start], object]]] = []
        self._is_open = True

    def _start(self, module: _native.Module) -> None:
        self._started, self._is_open = module, True
        self._thread = threading.get_ident()
        declared = len(self._steps)
        start = _Start(module, self.schema)
        try:
            # An init callback may add steps.
            for where, step in self._steps:
                with located(where):
                    step(start)
            start.finish()
        finally:
            del self._steps[declared:]
            self._is_open = False

    def _decorator(
        self, register: Callable[[_Start, Any], object], yields: bool = False
    ) -> Callable[[_Any], _Any]:
        def decorate(function: _Any) -> _Any:
            if not self._is_open:
                raise Error("callbacks are registered at import or during init only")
            if inspect.iscoroutinefunction(function) or inspect.isasyncgenfunction(function):
                raise Error("a callback cannot be async")
            if inspect.isgeneratorfunction(function) and not yields:
                raise Error("only a get callback may yield")
            self._steps.append((caller(), lambda start: register(start, function)))
            return function

        return decorate

    def edit(
        self, path: str, phase: EditPhase = "commit", style: EditStyle = "edit3"
    ) -> Callable[[OnEdit], OnEdit]:
        """Gets each change at or below the path, in one phase. Raising refuses the change."""
        _require_text(path)
        step, kind = _index(EditPhase, phase), _index(EditStyle, style)

        def register(start: _Start, function: _Function) -> None:
            key = (start.resolve(path, "configuration"), kind)
            start.add(start.edits, key, step, lambda edit: function(Edit(edit, start.schema)))

        return self._decorator(register)

    def change(self, *paths: str, phase: EditPhase = "commit") -> Callable[[OnChange], OnChange]:
        """Gets all of the sub-agent's edits at once. The paths are added to its share."""
        _require_text(*paths)
        step = _index(EditPhase, phase)

        def register(start: _Start, function: _Function) -> None:
            key = tuple(start.resolve(path, "configuration") for path in paths)
            start.add(
                start.changes,
                key,
                step,
                lambda edits: function([Edit(edit, start.schema) for edit in edits]),
            )

        return self._decorator(register)

    def get(self, path: str) -> Callable[[OnGet], OnGet]:
        """Returns a node's state, or yields a list's entries. None means that there is none."""
        _require_text(path)

        def register(start: _Start, function: _Function) -> None:
            def answer(native: _native.Get) -> None:
                get = Get(native, start.schema)
                get.add(function(get))

            start.module.on_get(start.resolve(path, "data"), answer)

        return self._decorator(register, yields=True)

    def rpc(self, path: str, phase: CallPhase = "invoke") -> Callable[[OnCall], OnCall]:
        """Serves an rpc or an action, and returns its output."""
        _require_text(path)
        step = _index(CallPhase, phase)

        def register(start: _Start, function: _Function) -> None:
            def serve(native: _native.Call) -> None:
                output = function(Call(native, start.schema))
                if output is not None and phase == "invoke":
                    native.reply(output)

            start.add(start.calls, start.resolve(path, "an rpc or an action"), step, serve)

        return self._decorator(register)

    action = rpc

    def _hook(self, kind: int, path: str, subtree: bool) -> Callable[[OnEdit], OnEdit]:
        _require_text(path)

        def register(start: _Start, function: _Function) -> None:
            start.module.on_hook(
                kind,
                start.resolve(path, "configuration"),
                lambda edit: function(Edit(edit, start.schema)),
                subtree,
            )

        return self._decorator(register)

    def set_hook(self, path: str, subtree: bool = False) -> Callable[[OnEdit], OnEdit]:
        """Runs before validate, and may add_edit."""
        return self._hook(0, path, subtree)

    def post_set_hook(self, path: str, subtree: bool = False) -> Callable[[OnEdit], OnEdit]:
        """Runs after validate, and may add_edit."""
        return self._hook(1, path, subtree)

    def transaction_hook(self, path: str, subtree: bool = False) -> Callable[[OnEdit], OnEdit]:
        """Runs after commit, and can still refuse."""
        return self._hook(2, path, subtree)

    def stage(self, stage: Stage) -> Callable[[OnStage], OnStage]:
        """Hears of every transaction in the server, whatever it changes."""
        number = _index(Stage, stage)
        return self._decorator(lambda start, function: start.module.on_stage(number, function))

    def stream(self, stream: str = "") -> Callable[[OnStream], OnStream]:
        """Hears when a stream, or any, gains its first subscriber or loses its last."""
        _require_text(stream)
        return self._decorator(lambda start, function: start.module.on_stream(stream, function))

    def init(self, function: OnEvent) -> OnEvent:
        """Runs once the server's schemas have arrived. It may register more callbacks."""
        return self._decorator(lambda start, run: run())(function)

    def _event(self, kind: int, function: OnEvent) -> OnEvent:
        return self._decorator(lambda start, run: start.module.on_event(kind, run))(function)

    def replay_begin(self, function: OnEvent) -> OnEvent:
        """With replay_end, encloses a full replay: sweep what no `load` named."""
        return self._event(0, function)

    def replay_end(self, function: OnEvent) -> OnEvent:
        return self._event(1, function)

    def ready(self, function: OnEvent) -> OnEvent:
        """Runs once, after the first replay."""
        return self._event(2, function)

    def cleanup(self, function: OnEvent) -> OnEvent:
        return self._event(3, function)
