#pragma once

#include "tests/simulation/world.hpp"

namespace backplane::simulation {

/// Stands between SQLite and the files in one folder, for as long as it lives.
struct Disk {
    /// What has been written to a file since its last sync.
    struct Unsynced {
        std::int64_t size = 0;
        std::vector<std::pair<std::int64_t, std::string>> overwritten{};
    };

    /// A process that is dead writes nothing.
    Disk(Mortal& writer, std::string place);
    Disk(const Disk&) = delete;
    Disk& operator=(const Disk&) = delete;
    ~Disk();

    /// Takes each file back to its last sync. None may be open.
    void losePower();
    [[nodiscard]] bool isFailing() const { return failsIn != 0 || world().now < fullUntil; }
    void mend() { std::tie(failsIn, fullUntil) = std::pair(0U, base::Clock::time_point()); }

    Mortal& process;
    std::string folder;
    unsigned failsIn = 0;  ///< That write or sync fails.
    base::Clock::time_point fullUntil{};
    std::map<std::string, Unsynced> unsynced;
};

}  // namespace backplane::simulation
