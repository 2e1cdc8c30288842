#pragma once

// What can be typed next, from the server's own schemas and data.

#include "cli/connection/server.hpp"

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

/// `words` ends with the one being typed, which may be empty.
[[nodiscard]] Completion complete(Server& server, Words words);
/// Prints what the schema says of a node and its children.
void explain(Server& server, const std::string& path);

}  // namespace backplane::cli
