from logging import info

from jetconf.data import BaseDatastore, DataChange
from jetconf.errors import ConfHandlerFailedError
from jetconf.handler_base import ConfDataListHandler, ConfDataObjectHandler
from yangson.instance import EntryKeys, InstanceRoute

from . import outlets

MOST_WATTS = 2000


def outlet_number(ii: InstanceRoute) -> int:
    return next(int(step.keys["number", None]) for step in ii if isinstance(step, EntryKeys))


class Announcer(ConfDataObjectHandler):
    """Serves a container or a leaf."""

    def create(self, ii: InstanceRoute, ch: DataChange) -> None:
        info("create %s %s", ii, ch.input_data)

    def replace(self, ii: InstanceRoute, ch: DataChange) -> None:
        info("replace %s %s", ii, ch.input_data)

    def delete(self, ii: InstanceRoute, ch: DataChange) -> None:
        info("delete %s", ii)


class Contacts(ConfDataListHandler):
    def create_item(self, ii: InstanceRoute, ch: DataChange) -> None:
        info("welcome %s", ii[-1])

    replace_item = create_item

    def delete_item(self, ii: InstanceRoute, ch: DataChange) -> None:
        info("farewell %s", ii[-1])


class Outlets(ConfDataListHandler):
    """`limits` has no handler of its own, so its changes arrive here."""

    def create_item(self, ii: InstanceRoute, ch: DataChange) -> None:
        watts = self.ds.get_data_root().goto(ii).value["limits"]["watts"]
        if watts > MOST_WATTS:
            raise ConfHandlerFailedError(f"an outlet gives at most {MOST_WATTS} W")
        outlets[outlet_number(ii)] = watts

    def replace_item(self, ii: InstanceRoute, ch: DataChange) -> None:
        info("reprogram %s", ii)
        self.create_item(ii, ch)

    def delete_item(self, ii: InstanceRoute, ch: DataChange) -> None:
        del outlets[outlet_number(ii)]


def register_conf_handlers(ds: BaseDatastore) -> None:
    ds.handlers.conf.register(Announcer(ds, "/example-rack:rack/door"))
    ds.handlers.conf.register(Announcer(ds, "/example-rack:rack/location"))
    ds.handlers.conf.register(Contacts(ds, "/example-rack:rack/contact"))
    ds.handlers.conf.register(Outlets(ds, "/example-rack:rack/outlet"))
    ds.handlers.commit_begin = lambda: info("a commit begins")
    ds.handlers.commit_end = lambda failed: info("a commit %s", "failed" if failed else "ends")
