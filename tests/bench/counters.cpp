// Ten counters for each port, as a line card reads them. `reads` counts the callbacks.

#include <array>
#include <backplane/sil.hpp>

BACKPLANE_SIL(backplane::sil::Module& module) {
    using backplane::sil::Get;
    static constexpr std::array names{"in-octets",    "in-packets",   "in-errors",   "in-discards",
                                      "in-multicast", "out-octets",   "out-packets", "out-errors",
                                      "out-discards", "out-multicast"};
    const auto reads = std::make_shared<std::uint64_t>();
    module.onEdit("/counters:card/port", {.commit = [](const backplane::sil::Edit&) {}});
    module.onGet("/counters:card/port/counters", [reads](const Get& get) {
        backplane::sil::Json values;
        ++*reads;
        for (const auto* name : names) values[name] = *reads * 1'000'003;
        get.add(values);
    });
    module.onGet("/counters:card/reads", [reads](const Get& get) { get.add(*reads); });
}
