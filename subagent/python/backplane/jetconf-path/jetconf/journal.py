from dataclasses import dataclass
from enum import Enum
from typing import Any

from yangson.instance import InstanceNode


class ChangeType(Enum):
    CREATE = 0
    REPLACE = 1
    DELETE = 2


@dataclass
class RpcInfo:
    username: str
    path: str


@dataclass
class DataChange:
    change_type: ChangeType
    rpc_info: RpcInfo
    input_data: Any  # The node's new value under its qualified name; None in a delete
    root_after_change: InstanceNode
