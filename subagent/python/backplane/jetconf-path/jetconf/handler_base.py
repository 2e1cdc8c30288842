"""The base classes of handlers."""

from typing import TYPE_CHECKING, Any

from backplane import Error

if TYPE_CHECKING:
    from .data import BaseDatastore


class HandlerBase:
    # For each kind of call, the methods that can take it, best first. A subclass needs only one.
    methods: tuple[tuple[str, ...], ...] = ()
    schema_node: Any

    def __init__(self, ds: "BaseDatastore", sch_pth: str) -> None:
        self.ds = ds
        self.data_model = ds.get_dm()
        self.schema_path = self.sch_pth = sch_pth
        self.schema_node = self._find()

    def _find(self) -> Any:
        return self.ds.get_schema_node(self.sch_pth)


class ConfDataObjectHandler(HandlerBase):
    methods = (("create", "replace"), ("replace", "create"), ("delete", "replace"))


class ConfDataListHandler(HandlerBase):
    methods = (
        ("create_item", "replace_item", "replace_list", "create_list"),
        ("replace_item", "replace_list"),
        ("delete_item", "replace_list", "delete_list"),
    )


class StateDataHandlerBase(HandlerBase):
    def _find(self) -> Any:
        """Jetconf never calls one for a node that the modules lack, and goes on."""
        try:
            return super()._find()
        except Error:
            return None


class StateDataContainerHandler(StateDataHandlerBase):
    methods = (("generate_node",),)


class StateDataListHandler(StateDataHandlerBase):
    methods = (("generate_list",), ("generate_item", "generate_list"))
