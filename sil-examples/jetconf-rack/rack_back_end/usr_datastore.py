import json
from logging import info

from jetconf.data import JsonDatastore


class UserDatastore(JsonDatastore):
    def load(self) -> None:
        self._data = self._dm.from_raw({"example-rack:rack": {"location": "factory"}})

    def save(self) -> None:
        info("saved %s", json.dumps(self.get_data_root().raw_value()))
