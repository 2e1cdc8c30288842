#include "server/pair/facts.hpp"

#include "base/text.hpp"

namespace backplane::server {

std::string Facts::text(const std::string& name) const {
    const auto found = find(name);
    return found != end() ? found->second : "";
}

std::int64_t Facts::number(const std::string& name) const {
    return std::int64_t(base::toNumber(text(name)).value_or(0));
}

std::string Facts::toLines() const {
    std::string lines;
    for (const auto& [name, value] : *this) (((lines += name) += '=') += value) += '\n';
    return lines;
}

Facts Facts::fromLines(std::string_view lines) {
    Facts facts;
    for (const auto& line : base::split(lines, '\n')) {
        const auto equals = line.find('=');
        facts[line.substr(0, equals)] = base::printable(line.substr(equals + 1));
    }
    return facts;
}

}  // namespace backplane::server
