#pragma once

// What can be typed next, from the server's own schemas and data.

#include "cli/connection/server.hpp"
#include "cli/input/line.hpp"

namespace backplane::cli {

struct Completion {
    struct Choice {
        std::string text;  ///< It ends in a space if nothing can follow in the same word.
        std::string help{};
    };

    std::string typed;  ///< The end of the last word, with which each choice starts.
    std::vector<Choice> choices{};
    std::string note{};  ///< What to type where there is nothing to choose from.
};

/// The line ends with the word being typed, which may be empty.
[[nodiscard]] Completion complete(Server& server, const Line& line);
/// Prints what the schema says of a node and its children.
void explain(Server& server, const std::string& path);

}  // namespace backplane::cli
