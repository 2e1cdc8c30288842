from typing import Any, Optional

from backplane import Sil

from .instance import InstanceNode, InstanceRoute, MemberName
from .schemanode import SchemaNode


class DataModel:
    def __init__(self, sil: Sil) -> None:
        self.schema = SchemaNode(sil, "/", None)

    def get_data_node(self, path: str) -> Optional[SchemaNode]:
        node: Optional[SchemaNode] = self.schema
        for step in InstanceRoute.from_xpath(path):
            if node and isinstance(step, MemberName):
                node = node.get_child(step.iname())
        return node

    get_schema_node = get_data_node

    def parse_instance_id(self, text: str) -> InstanceRoute:
        return InstanceRoute.from_xpath(text)

    def parse_resource_id(self, text: str) -> InstanceRoute:
        return InstanceRoute.from_url(text, self.schema)

    def from_raw(self, raw: dict[str, Any]) -> InstanceNode:
        return InstanceNode(self.schema, InstanceRoute(), raw=raw)
