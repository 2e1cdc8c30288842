from logging import info

from jetconf.data import BaseDatastore
from jetconf.helpers import JsonNodeT, PathFormat


class OpHandlersContainer:
    def __init__(self, ds: BaseDatastore) -> None:
        self.ds = ds

    def self_test(self, input_args: JsonNodeT, username: str) -> JsonNodeT:
        info("%s tests for %g s", username, input_args["example-rack:milliseconds"] / 1000)
        route = self.ds.parse_ii("/example-rack:rack/outlet", PathFormat.URL)
        return {"example-rack:outlets": len(self.ds.get_data_root().peek(route) or [])}


def register_op_handlers(ds: BaseDatastore) -> None:
    ds.handlers.op.register(OpHandlersContainer(ds).self_test, "example-rack:self-test")
