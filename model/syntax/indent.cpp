#include "model/syntax/indent.hpp"

namespace backplane::model {

// The printer escapes every angle bracket in text and attributes, so each one here belongs to a
// tag.
std::string indented(std::string_view xml, unsigned width) {
    std::string out;
    std::size_t depth = 0;
    bool followsStartTag = false;
    while (!xml.empty()) {
        const auto text = xml.substr(0, xml.find('<'));
        const auto tag = xml.substr(text.size(), xml.find('>', text.size()) - text.size() + 1);
        xml.remove_prefix(text.size() + tag.size());
        const bool isEnd = tag.starts_with("</");
        depth -= isEnd && depth != 0 ? 1 : 0;
        if (text.empty() && !out.empty() && !(isEnd && followsStartTag))
            out.append(1, '\n').append(depth * width, ' ');
        out.append(text).append(tag);
        followsStartTag = !isEnd && !tag.ends_with("/>");
        depth += followsStartTag ? 1 : 0;
    }
    return out;
}

}  // namespace backplane::model
