from collections import Counter

from jetconf.data import BaseDatastore
from jetconf.errors import OpHandlerFailedError
from jetconf.helpers import JsonNodeT
from yangson.instance import InstanceRoute

from .usr_conf_data_handlers import outlet_number


class ActionHandlersContainer:
    def __init__(self) -> None:
        self.cycles: Counter[int] = Counter()

    def cycle(self, ii: InstanceRoute, input_args: JsonNodeT, username: str) -> JsonNodeT:
        if "reason" not in input_args:
            raise OpHandlerFailedError("give a reason")
        self.cycles[outlet_number(ii)] += 1
        return {"cycles": self.cycles[outlet_number(ii)]}


def register_action_handlers(ds: BaseDatastore) -> None:
    ds.handlers.action.register(ActionHandlersContainer().cycle, "/example-rack:rack/outlet/cycle")
