#include "cli/input/line.hpp"

namespace backplane::cli {

Line::Line(std::string_view text) {
    char quote = 0;
    bool inBrackets = false;
    for (std::size_t i = 0; i < text.size(); ++i) {
        const char c = text[i];
        if (quote == 0 && std::isspace(static_cast<unsigned char>(c)) != 0) {
            endsInWord = inBrackets = false;
            continue;
        }
        if (c == '#' && words.empty()) break;
        const bool endsHere =
            i + 1 == text.size() || std::isspace(static_cast<unsigned char>(text[i + 1])) != 0;
        if (!endsInWord && c == '|' && endsHere) bars.push_back(words.size());
        if (!endsInWord) words.emplace_back();
        endsInWord = true;
        if (c == quote || (quote == 0 && (c == '"' || c == '\''))) {
            quote = quote == 0 ? c : '\0';
            if (!inBrackets) continue;
        } else if (c == '\\' && !inBrackets && i + 1 < text.size() &&
                   (quote == 0 || (quote == '"' && (text[i + 1] == '"' || text[i + 1] == c)))) {
            ++i;
        } else if (quote == 0 && (c == '[' || c == ']')) {
            inBrackets = c == '[';
        }
        words.back() += text[i];
    }
    endsInQuotes = quote != 0;
}

}  // namespace backplane::cli
