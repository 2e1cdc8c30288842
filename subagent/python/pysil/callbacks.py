"""Registers the entries of a `callbacks` list."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, Optional, get_args

from backplane import Call, Edit, Error, Get, SchemaNode, Sil
from backplane.sil import CallPhase, EditPhase

from . import blocks
from .blocks import Registration, SILCbBase, SILCbGet
from .enums import AGT_CBTYP_T, STATUS_T

Method = Callable[..., Any]


def resolve(sil: Sil, path: str) -> SchemaNode:
    """The path may name the choices and cases on its way."""
    node, steps = sil.schema("/"), path.strip("/").split("/")
    while steps:
        child = sil.schema(node.child_path(steps.pop(0)))
        if child.kind != "choice" or not steps:
            node = child
        elif len(steps) > 1:
            steps.pop(0)
    return node


def _require_ok(method: Method, block: SILCbBase, status: Any) -> None:
    if status is None or status == STATUS_T.NO_ERR:
        return
    known = STATUS_T(status) if status in list(STATUS_T) else None
    detail = "" if block.errorval is None else f": {block.errorval}"
    raise Error(
        f"{method.__name__} returned {known.name if known else repr(status)}{detail}",
        tag=known.error_tag if known else "",
    )


def _walk(entry: Registration, method: Method, get: Get) -> Iterator[Any]:
    """One get, then getnext for as long as the method has more."""
    last: Optional[dict[str, Any]] = None
    seen = set()
    keys = entry.node.keys
    while True:
        block = SILCbGet(entry, get, last)
        status = method(block)
        if status == STATUS_T.ERR_NCX_NO_INSTANCE:
            return
        _require_ok(method, block, status)
        yield from block.returned
        is_one_entry = keys and len(block.local_keys_fixed) == len(keys)
        if entry.node.kind != "list" or is_one_entry or not (block.has_more and block.returned):
            return
        if not isinstance(block.returned[-1], dict):
            return
        last = {name.rpartition(":")[2]: value for name, value in block.returned[-1].items()}
        mark = tuple(str(last.get(name)) for name in keys)
        if keys and mark in seen:
            raise Error(f"{method.__name__} has more entries, but its getnext does not advance")
        seen.add(mark)


def _add_get(entry: Registration, method: Method) -> None:
    @entry.sil.get(entry.node.path)
    def answer(get: Get) -> None:
        if entry.node.kind.endswith("list"):
            return get.add(_walk(entry, method, get))
        for value in _walk(entry, method, get):
            get.add(True if value is None and entry.node.type == "empty" else value)


def _add_edit(entry: Registration, method: Method) -> None:
    def run(cbtyp: AGT_CBTYP_T, edit: Edit) -> None:
        block = blocks.SILCbEdit(entry, edit, cbtyp)
        _require_ok(method, block, method(block))

    for cbtyp, phase in zip(AGT_CBTYP_T, get_args(EditPhase)):
        entry.sil.edit(entry.node.path, phase)(functools.partial(run, cbtyp))


def _call_adder(
    phase: CallPhase, kind: type[blocks.SILCbValidate]
) -> Callable[[Registration, Method], None]:
    def add(entry: Registration, method: Method) -> None:
        @entry.sil.rpc(entry.node.path, phase)
        def serve(call: Call) -> None:
            block = kind(entry, call)
            _require_ok(method, block, method(block))

    return add


ADDERS = {
    "cb_get2": _add_get,
    "cb_edit3": _add_edit,
    "cb_validate": _call_adder("validate", blocks.SILCbValidate),
    "cb_invoke": _call_adder("invoke", blocks.SILCbInvoke),
    "cb_action_validate": _call_adder("validate", blocks.SILCbActionValidate),
    "cb_action_invoke": _call_adder("invoke", blocks.SILCbActionInvoke),
}
