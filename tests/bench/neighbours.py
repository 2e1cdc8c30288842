"""The list of neighbours.cpp, from a generator."""

import backplane

sil = backplane.Sil()


@sil.get("/neighbours:neighbour")
def neighbours(get):
    for n in range(10_000):
        yield {"id": n, "name": f"host{n}", "port": n % 48, "state": "reachable", "age": n * 7}
