"""The list of neighbours.cpp, with one getnext for each entry."""

from pysil import PYSILModuleBase


class Neighbours(PYSILModuleBase):
    config = {"callbacks": [{"path": "/n:neighbour", "cb_get2": "neighbour"}]}

    def neighbour(self, silcb):
        last = silcb.local_keys["id"]
        n = 0 if last is None else last + 1
        entry = {"id": n, "name": f"host{n}", "port": n % 48, "state": "reachable", "age": n * 7}
        return silcb.add_return_data(entry, has_more=n < 9999)
