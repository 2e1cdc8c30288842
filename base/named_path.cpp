#include "base/named_path.hpp"

#include "base/escape.hpp"

namespace backplane::base {

NamedPath NamedPath::unparsed(std::string text) {
    NamedPath path;
    path.unparsed_ = std::move(text);
    return path;
}

std::string NamedPath::text() const {
    if (!steps_) return unparsed_;
    std::string out;
    std::string_view module;
    for (const auto& step : *steps_) {
        out += '/';
        if (step.module != module) out.append(step.module).append(":");
        module = step.module;
        out += step.name;
        for (const auto& key : step.keys)
            out.append("[").append(key.name).append("=").append(xpathLiteral(key.value)) += ']';
    }
    return out.empty() ? "/" : out;
}

}  // namespace backplane::base
