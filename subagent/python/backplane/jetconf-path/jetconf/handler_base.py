"""The base classes of handlers. `needs` names the methods that a subclass must have."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .data import BaseDatastore


class HandlerBase:
    needs: tuple[str, ...] = ()

    def __init__(self, ds: "BaseDatastore", sch_pth: str) -> None:
        self.ds = ds
        self.data_model = ds.get_dm()
        self.schema_path = self.sch_pth = sch_pth
        self.schema_node = ds.get_schema_node(sch_pth)


class ConfDataObjectHandler(HandlerBase):
    needs = ("create", "replace", "delete")


class ConfDataListHandler(HandlerBase):
    needs = ("create_item", "replace_item", "delete_item")


class StateDataContainerHandler(HandlerBase):
    needs = ("generate_node",)


class StateDataListHandler(HandlerBase):
    """With generate_item, that serves a read of one entry."""

    needs = ("generate_list",)
