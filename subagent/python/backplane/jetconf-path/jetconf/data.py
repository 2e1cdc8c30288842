"""The datastore, as a back end sees it."""

import json
from pathlib import Path
from typing import Any, Optional

from yangson.datamodel import DataModel
from yangson.exceptions import NonexistentSchemaNode
from yangson.instance import InstanceNode, InstanceRoute
from yangson.schemanode import SchemaNode

from .handler_list import BackendHandlers
from .helpers import PathFormat
from .journal import ChangeType, DataChange, RpcInfo

__all__ = ["BaseDatastore", "ChangeType", "DataChange", "JsonDatastore", "RpcInfo"]


class BaseDatastore:
    def __init__(self, dm: DataModel, with_nacm: bool = False) -> None:
        self._dm = dm
        self.handlers = BackendHandlers(self, dm.schema.sil)
        # What load() gave. It stands in for running until the first replay.
        self.loaded: Optional[InstanceNode] = None
        self.is_loading = True

    def get_dm(self) -> DataModel:
        return self._dm

    def get_schema_node(self, sch_pth: str) -> SchemaNode:
        if sch_pth == "/":
            return self._dm.schema
        node = self._dm.get_data_node(self._dm.schema.sil.schema(sch_pth).path)
        if node is None:
            raise NonexistentSchemaNode(f"{sch_pth} is a choice, which takes no handler")
        return node

    def parse_ii(self, path: str, path_format: PathFormat = PathFormat.URL) -> InstanceRoute:
        parse = (
            self._dm.parse_resource_id
            if path_format == PathFormat.URL
            else self._dm.parse_instance_id
        )
        return parse(path)

    def get_data_root(self, previous_version: int = 0) -> InstanceNode:
        """In a configuration handler, the data after the change; version 1 is that before it."""
        if self.loaded is not None:
            return self.loaded
        sil = self._dm.schema.sil
        proposed = self.handlers.is_changing and previous_version == 0

        def fetch(path: str) -> list[Any]:
            if path != "/":
                return sil.read_all(path, proposed)
            tops = {}
            for top in self._dm.schema.children:
                if (
                    top.config
                    and top.ns in self.handlers.modules
                    and (found := fetch(top.data_path()))
                ):
                    tops[top.iname()] = found if top.info.kind.endswith("list") else found[0]
            return [tops]

        return InstanceNode(self._dm.schema, InstanceRoute(), fetch)

    def set_data_root(self, new_root: InstanceNode) -> None:
        if not self.is_loading:
            raise RuntimeError("the server owns the configuration; only load() may set it")
        self.loaded = new_root

    _data = property(get_data_root, set_data_root)

    def load(self) -> Any:
        """Sets or returns the first configuration."""

    def save(self) -> None:
        """The server stores the configuration."""


class JsonDatastore(BaseDatastore):
    def __init__(self, dm: DataModel, json_file: str, with_nacm: bool = False) -> None:
        super().__init__(dm, with_nacm)
        self.json_file = json_file

    def load(self) -> Any:
        file = Path(self.json_file)
        if not file.exists():
            return
        try:
            self._data = self._dm.from_raw(json.loads(file.read_bytes()))
        except ValueError as error:
            raise ValueError(f"{file}: {error}") from None
