#pragma once

#include "cli/input/command.hpp"

namespace backplane::cli {

/// A typed line, in words. Quotes group as in a POSIX shell, but stay as they are inside [ ].
struct Line {
    explicit Line(std::string_view text);

    Words words;
    bool endsInWord = false;
    bool endsInQuotes = false;
};

}  // namespace backplane::cli
