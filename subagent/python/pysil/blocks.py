"""The control blocks that callback methods get."""

import logging
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Optional

from backplane import Call, Edit, Get, SchemaNode, Sil
from backplane.requests import Request
from backplane.schema import INTEGERS

from .enums import AGT_CBTYP_T, GETCB_MODE_T, OP_EDITOP_T, STATUS_T

# What PY-SIL keeps behind `utils` is here the sub-agent's own interface: read, schema and so on.
PYSILUtils = Sil

_LEVELS = {"ERROR": logging.ERROR, "WARN": logging.WARNING, "DEBUG": logging.DEBUG}


def write_log(msg: str, log_level: str = "INFO") -> None:
    levels = (level for name, level in _LEVELS.items() if log_level.upper().startswith(name))
    logging.getLogger("pysil").log(next(levels, logging.INFO), "%s", msg)


def _widened(leaf: SchemaNode, value: Any) -> Any:
    """PY-SIL has every integer as an int; RFC 7951 writes wide ones as strings."""
    if value is None or leaf.type not in INTEGERS:
        return value
    return [int(item) for item in value] if isinstance(value, list) else int(value)


@dataclass(frozen=True)
class Session:
    """Stands for `scb` and `msg`. It can be called, because SILCbGet has scb as a method."""

    username: Optional[str]
    client_addr: Optional[str]
    msg_id: str

    def __call__(self) -> "Session":
        return self


@dataclass(frozen=True)
class Registration:
    """One entry of the `callbacks` list, resolved."""

    sil: Sil
    info: dict[str, Any]
    module_name: str
    node: SchemaNode
    inputs: list[SchemaNode]

    def key_name(self, owner: SchemaNode, name: str) -> str:
        """The root is level 1."""
        for key in self.info.get("keys", ()):
            if key["name"] == name and key.get("lvl") == owner.path.count("/") + 1:
                return str(key.get("pname", name))
        return name if owner.path == self.node.path else f"{owner.name}__{name}"


class SILCbBase:
    def __init__(self, registration: Registration, request: Request[Any]) -> None:
        self._registration = registration
        self._request = request
        self.callback_info = registration.info
        self.module_name = registration.module_name
        self.utils = registration.sil
        self.errorval: Any = None

    @cached_property
    def scb(self) -> Session:
        context = self._request.context
        return Session(context.user or None, context.client_address or None, context.transaction_id)

    @property
    def msg(self) -> Session:
        return self.scb

    @property
    def username(self) -> Optional[str]:
        return self.scb.username

    @property
    def client_addr(self) -> Optional[str]:
        return self.scb.client_addr

    @property
    def msg_id(self) -> str:
        return self.scb.msg_id

    def _keys(self, local: bool) -> dict[str, Any]:
        entry = self._registration
        return {
            entry.key_name(key.list, key.leaf.name): _widened(key.leaf, key.value)
            for key in self._request.all_keys
            if (key.list.path == entry.node.path) == local
        }

    @cached_property
    def ancestor_keys(self) -> dict[str, Any]:
        return self._keys(local=False)

    @cached_property
    def local_keys(self) -> dict[str, Any]:
        """Every key of the node's own list; None where it is not known."""
        entry = self._registration
        return {entry.key_name(entry.node, name): None for name in entry.node.keys} | self._keys(
            local=True
        )

    def log(self, msg: str, log_level: str = "INFO") -> None:
        write_log(msg, log_level)

    def send_terminal_message(self, message: str) -> STATUS_T:
        """A NETCONF client has no terminal, so this goes to the log."""
        write_log(f"to {self.username}: {message}")
        return STATUS_T.NO_ERR

    def set_errorval(self, data: Any) -> None:
        self.errorval = data


class SILCbGet(SILCbBase):
    def __init__(
        self, registration: Registration, get: Get, last: Optional[dict[str, Any]]
    ) -> None:
        """`last` is the entry that a getnext goes on from."""
        super().__init__(registration, get)
        self.get2cb = get
        self.cbmode = (
            GETCB_MODE_T.GETCB_GET_VALUE if last is None else GETCB_MODE_T.GETCB_GETNEXT_VALUE
        )
        self.local_keys_fixed = list(self._keys(local=True))
        node = registration.node
        for name in node.keys if last else ():
            self.local_keys[registration.key_name(node, name)] = (last or {}).get(name)
        self.local_keys_present = [k for k, value in self.local_keys.items() if value is not None]
        self.choice_active_case: Optional[str] = None
        self.has_more = False
        self.returned: list[Any] = []

    def add_return_data(self, data: Any, has_more: bool = False) -> STATUS_T:
        self.returned += data if isinstance(data, list) else [data]
        self.has_more = bool(has_more)
        return STATUS_T.NO_ERR

    def set_choice_active_case(self, active_case: str) -> STATUS_T:
        self.choice_active_case = active_case
        self.get2cb.set_active_case(active_case)
        return STATUS_T.NO_ERR


class SILCbEdit(SILCbBase):
    def __init__(self, registration: Registration, edit: Edit, cbtyp: AGT_CBTYP_T) -> None:
        super().__init__(registration, edit)
        self._edit = edit
        self.cbtyp = cbtyp
        self.editop = OP_EDITOP_T["OP_EDITOP_" + edit.operation.upper()]

    @property
    def curval_json(self) -> Any:
        return self._edit.current

    @property
    def newval_json(self) -> Any:
        return self._edit.written

    @property
    def update_json(self) -> Any:
        return self._edit.update

    curval, newval, update = curval_json, newval_json, update_json


class SILCbValidate(SILCbBase):
    def __init__(self, registration: Registration, call: Call) -> None:
        super().__init__(registration, call)
        self._call = call
        self.methnode = registration.node
        self.nsid = registration.node.module
        given = {name.rpartition(":")[2]: value for name, value in call.input.items()}
        self.input_params = {
            leaf.name: _widened(leaf, given.get(leaf.name)) for leaf in registration.inputs
        }


class SILCbInvoke(SILCbValidate):
    def add_return_data(self, data: dict[str, Any]) -> STATUS_T:
        output = self._call.slot.setdefault("output", {})
        output.update(data)
        self._call.reply(output)
        return STATUS_T.NO_ERR


class SILCbActionValidate(SILCbValidate):
    @property
    def actionval(self) -> Call:
        return self._call


class SILCbActionInvoke(SILCbActionValidate, SILCbInvoke):
    pass
