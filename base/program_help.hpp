#pragma once

// Documents that are made from a program's flags, so that they cannot fall behind.

#include <string>
#include <vector>

namespace backplane::base {

struct ProgramHelp {
    struct Flag {
        std::string name;
        std::string placeholder;  ///< Empty if it takes no value.
        std::string preset;
        std::string help;
        bool isConfigurable;
    };

    std::string name;
    std::string usage;  ///< What follows the flags.
    std::string summary;
    std::string footer;
    std::vector<Flag> flags{};
};

/// In roff.
[[nodiscard]] std::string manualPage(const ProgramHelp& program);
/// A file for --config in which every line is a comment.
[[nodiscard]] std::string configTemplate(const ProgramHelp& program);

}  // namespace backplane::base
