#pragma once

#include <filesystem>

#include "cli/input/command.hpp"

namespace backplane::cli {

/// The lines of earlier shells, in a file that only the user can read.
class PastLines {
public:
    static constexpr std::size_t most = 1000;

    PastLines();

    [[nodiscard]] const Words& earlier() const { return earlier_; }
    /// Leaves out a line that looks as if it had a secret in it.
    void keep(std::string_view line) const;

private:
    std::filesystem::path file_;
    Words earlier_;
};

}  // namespace backplane::cli
