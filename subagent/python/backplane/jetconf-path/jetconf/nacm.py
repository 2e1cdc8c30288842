"""The types in which a back end can describe access rules. The server alone enforces NACM."""

from dataclasses import dataclass, field
from enum import Enum
from types import SimpleNamespace
from typing import Optional


class Action(Enum):
    PERMIT = True
    DENY = False


class Permission(Enum):
    NACM_ACCESS_READ = 0
    NACM_ACCESS_CREATE = 1
    NACM_ACCESS_UPDATE = 2
    NACM_ACCESS_DELETE = 3
    NACM_ACCESS_EXEC = 4


class NacmRuleType(Enum):
    NACM_RULE_NOTSET = 0
    NACM_RULE_OPERATION = 1
    NACM_RULE_NOTIF = 2
    NACM_RULE_DATA = 3


@dataclass
class NacmGroup:
    name: str
    users: list[str]


@dataclass
class NacmRule:
    name: Optional[str] = None
    comment: Optional[str] = None
    module: Optional[str] = None
    type: NacmRuleType = NacmRuleType.NACM_RULE_NOTSET
    type_data: SimpleNamespace = field(
        default_factory=lambda: SimpleNamespace(path=None, rpc_names=None, ntf_names=None)
    )
    access: set[Permission] = field(default_factory=set)
    action: Action = Action.DENY


@dataclass
class NacmRuleList:
    name: str = ""
    groups: list[NacmGroup] = field(default_factory=list)
    rules: list[NacmRule] = field(default_factory=list)
