#pragma once

#include <cstdint>
#include <map>
#include <string>

namespace backplane::server {

/// Named values, as they stand in etcd and in the bytes of a note.
/// A reader passes over those that it does not know.
struct Facts : std::map<std::string, std::string> {
    using map::map;

    [[nodiscard]] std::string text(const std::string& name) const;
    [[nodiscard]] std::int64_t number(const std::string& name) const;
    [[nodiscard]] bool has(const std::string& name) const { return !text(name).empty(); }

    /// As lines of NAME=VALUE, for etcd.
    [[nodiscard]] std::string toLines() const;
    static Facts fromLines(std::string_view lines);
};

[[nodiscard]] inline const char* flag(bool isSet) { return isSet ? "yes" : ""; }

}  // namespace backplane::server
