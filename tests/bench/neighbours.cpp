// A long list of state, to compare with the same in Python.

#include <backplane/sil.hpp>

BACKPLANE_SIL(backplane::sil::Module& module) {
    module.onGet("/neighbours:neighbour", [](const backplane::sil::Get& get) {
        for (unsigned n = 0; n < 10'000; ++n) {
            backplane::sil::Json entry;
            entry["id"] = n;
            entry["name"] = "host" + std::to_string(n);
            entry["port"] = n % 48;
            entry["state"] = "reachable";
            entry["age"] = n * 7;
            get.add(entry);
        }
    });
}
