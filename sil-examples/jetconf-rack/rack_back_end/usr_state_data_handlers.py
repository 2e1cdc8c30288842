from logging import info

from jetconf.data import BaseDatastore
from jetconf.handler_base import StateDataContainerHandler, StateDataListHandler
from jetconf.helpers import JsonNodeT
from yangson.instance import InstanceRoute

from . import outlets
from .usr_conf_data_handlers import outlet_number


class Environment(StateDataContainerHandler):
    """The nodes below that have no handler of their own come from here."""

    def generate_node(self, node_ii: InstanceRoute, username: str, staging: bool) -> JsonNodeT:
        supplies = [{"name": name, "rating": {"watts": 3000}} for name in "AB"]
        return {
            "outlets": len(outlets),
            "fan-speed": [1200, 1200, 900],
            "volts": 230,
            "supply": supplies,
        }


class Load(StateDataContainerHandler):
    def generate_node(self, node_ii: InstanceRoute, username: str, staging: bool) -> JsonNodeT:
        return outlets[outlet_number(node_ii)] // 2


class Sensors(StateDataListHandler):
    def generate_list(self, node_ii: InstanceRoute, username: str, staging: bool) -> JsonNodeT:
        return [{"row": r, "column": c, "celsius": 10 * r + c} for r in (1, 2) for c in (1, 2, 3)]

    def generate_item(self, node_ii: InstanceRoute, username: str, staging: bool) -> JsonNodeT:
        info("%s reads %s", username, node_ii[-1])
        sensors = {
            "example-rack:environment": {"sensor": self.generate_list(node_ii, username, staging)}
        }
        return self.data_model.from_raw(sensors).goto(node_ii).raw_value()


def register_state_handlers(ds: BaseDatastore) -> None:
    ds.handlers.state.register(Environment(ds, "/example-rack:environment"))
    ds.handlers.state.register(Load(ds, "/example-rack:rack/outlet/load"))
    ds.handlers.state.register(Sensors(ds, "/example-rack:environment/sensor"))
