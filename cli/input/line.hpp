#pragma once

#include "cli/input/command.hpp"

namespace backplane::cli {

/// A typed line, in words. Quotes group as in a POSIX shell, but stay as they are inside [ ].
struct Line {
    explicit Line(std::string_view text);

    Words words;
    std::vector<std::size_t> bars;  ///< The words that are a | without quotes.
    bool endsInWord = false;
    bool endsInQuotes = false;
};

}  // namespace backplane::cli
