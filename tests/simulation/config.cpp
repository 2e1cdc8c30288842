#include "tests/simulation/config.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <set>

#include "tests/simulation/world.hpp"

namespace backplane::simulation {

Config Config::of(const model::Node& root) {
    Config config;
    model::forEachChild(root, [&](const model::Node& entry) {
        if (entry.schema().module->name != "simulated" || entry.schema().state) return;
        const int id = std::stoi(entry.childValue("id"));
        if (entry.schema().name == "rule") return config.rules.push_back(id);
        config.entries[{entry.schema().name, id}] =
            entry.childValue("slot") + entry.childValue("value");
        if (const auto* colour = entry.child("colour"))
            config.entries[{"colour", id}] = colour->value();
    });
    return config;
}

std::string Config::text() const {
    std::string out = "{";
    for (const auto& [key, value] : entries)
        out += fmt::format("{}{}={} ", key.first, key.second, value.substr(0, 8));
    for (const int id : rules) out += fmt::format("rule{} ", id);
    return out + "}";
}

Config Config::withoutMarks() const {
    auto rest = *this;
    std::erase_if(rest.entries, [](const auto& entry) { return entry.first.first == "mark"; });
    return rest;
}

Config Config::withoutColours() const {
    auto rest = *this;
    std::erase_if(rest.entries, [](const auto& entry) { return entry.first.first == "colour"; });
    return rest;
}

Config Config::narrowed() const {
    auto rest = *this;
    std::erase_if(rest.entries, [](const auto& entry) {
        const auto& [key, value] = entry;
        return ((key.first == "link" || key.first == "colour") && key.second > 5) ||
               (key.first == "route" && value > "5");
    });
    if (!rest.isValid()) std::erase(rest.rules, 0);
    return rest;
}

bool Config::isValid() const {
    std::array<int, 2> inSlot{};
    std::set<std::string> values;
    std::size_t links = 0;
    for (const auto& [key, value] : entries) {
        if (key.first == "route" && !entries.contains({"link", std::stoi(value)})) return false;
        if (key.first != "link") continue;
        ++links;
        const auto start = std::min(value.find('v'), value.size());
        if (start != 0) ++inSlot.at(std::size_t(value[0] - '0'));
        if (start != value.size() && !values.insert(value.substr(start)).second) return false;
    }
    return links <= 6 && (std::ranges::count(rules, 0) == 0 || inSlot[1] <= inSlot[0] + 1);
}

Config Config::with(const std::vector<Change>& changes) const {
    auto next = *this;
    for (const auto& [key, value, colour] : changes) {
        if (key.first == "link" && value.empty()) next.entries.erase({"colour", key.second});
        if (!colour.empty()) next.entries[{"colour", key.second}] = colour;
        if (key.first != "rule") {
            value.empty() ? void(next.entries.erase(key)) : void(next.entries[key] = value);
            continue;
        }
        std::erase(next.rules, key.second);
        if (!value.empty())
            next.rules.insert(value == "first" ? next.rules.begin() : next.rules.end(), key.second);
    }
    return next;
}

Change Change::ofMark(int id) {
    Change change(false);
    change.key = {"mark", id};
    change.value = "m" + std::to_string(world().below(100));
    return change;
}

Change::Change(bool hasColours) {
    auto& chance = world();
    key.first = std::array{"link", "link", "link", "route", "rule"}.at(chance.below(5));
    key.second = int(chance.below(key.first == "link" ? 8 : 3));
    if (chance.chance(key.first == "link" ? 30 : 45)) return;
    if (key.first == "rule") value = chance.chance(50) ? "first" : "last";
    if (key.first == "route") value = std::to_string(chance.below(8));
    if (key.first != "link") return;
    value = std::to_string(chance.below(2));
    value += "v" + std::to_string(chance.below(20));
    if (hasColours && chance.chance(40)) colour = "c" + std::to_string(chance.below(5));
    // Large enough for pieces, and now and then for more than a window.
    if (chance.below(400) == 0) value.append(chance.below(300'000), 'x');
}

std::string Change::xml() const {
    const bool isRule = key.first == "rule";
    const auto attribute = value.empty() ? R"(nc:operation="remove")"
                           : isRule      ? "yang:insert='" + value + "'"
                                         : "";
    auto content = value.empty() || isRule ? ""
                   : key.first != "link"
                       ? "<value>" + value + "</value>"
                       : fmt::format("<slot>{}</slot><value>{}</value>", value[0], value.substr(1));
    if (!colour.empty())
        content += R"(<colour xmlns="urn:test:simulated-extra">)" + colour + "</colour>";
    return fmt::format(
        R"(<{0} xmlns="urn:test:simulated" xmlns:nc="urn:ietf:params:xml:ns:netconf:base:1.0" )"
        R"(xmlns:yang="urn:ietf:params:xml:ns:yang:1" {1}><id>{2}</id>{3}</{0}>)",
        key.first, attribute, key.second, content);
}

}  // namespace backplane::simulation
