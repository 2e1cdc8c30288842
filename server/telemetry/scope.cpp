#include "server/telemetry/scope.hpp"

#include <fmt/format.h>

#include <algorithm>

namespace backplane::server::telemetry {
namespace {

using model::Selection;

bool testsOnlyKeys(const Selection& part) {
    return !part.inside && part.beside.empty() &&
           std::ranges::all_of(part.matches,
                               [](const auto& match) {
                                   return match.first->isKey && !match.first->isPassword();
                               }) &&
           std::ranges::all_of(part.children, testsOnlyKeys);
}

std::string describe(const Selection& part) {
    auto text = fmt::format("({} {} {}", fmt::ptr(part.schema), part.whole, fmt::ptr(part.inside));
    for (const auto* matches : {&part.matches, &part.beside}) {
        for (const auto& [leaf, value] : *matches)
            text += fmt::format(" {}={}:{}", leaf->id, value.size(), value);
    }
    for (const auto& child : part.children) text += describe(child);
    return text + ")";
}

/// False if the part is about another entry.
bool fixKeys(Selection& part, const model::Keys& keys) {
    for (std::size_t i = 0; i < keys.size(); ++i) {
        const auto* key = part.schema->keys[i];
        const auto given = std::ranges::find(part.matches, key, &Selection::Match::first);
        if (given == part.matches.end()) {
            part.matches.emplace_back(key, keys[i]);
        } else if (given->second != keys[i] && base::trim(given->second) != keys[i]) {
            return false;
        }
    }
    return true;
}

std::vector<Selection> childrenWithin(const Selection& part, const Regions& regions) {
    std::vector<Selection> found;
    for (const auto& region : regions.children) {
        const auto& name = region.first;
        const auto& inner = region.second;
        const auto add = [&](const Selection& own) {
            Selection narrow{name.first, own.whole && inner.isWhole, own.matches};
            if (!fixKeys(narrow, name.second)) return;
            narrow.children = inner.isWhole ? own.children : childrenWithin(own, inner);
            if (inner.isWhole || !narrow.children.empty()) found.push_back(std::move(narrow));
        };
        if (part.whole) add({name.first, true});
        for (const auto& child : part.children) {
            if (child.schema == name.first && !part.whole) add(child);
        }
    }
    return found;
}

void collectTargets(const Selection& part, std::vector<const model::SchemaNode*>& targets) {
    if (part.whole || part.children.empty()) targets.push_back(part.schema);
    for (const auto& match : part.matches) {
        if (match.first->state) targets.push_back(match.first);
    }
    for (const auto& child : part.children) collectTargets(child, targets);
}

bool isWholeIn(const Selection& part, const model::Node& node) {
    if (part.schema->depth > node.schema().depth) return false;
    const auto& at = node.ancestor(part.schema->depth);
    return &at.schema() == part.schema && part.holdsAll(at, {}) &&
           (part.whole || std::ranges::any_of(part.children, [&](const Selection& child) {
                return isWholeIn(child, node);
            }));
}

}  // namespace

Scope::Scope(const model::Schema& schema, const Filter& filter)
    : selection_(filter.subtree ? *filter.subtree
                 : filter.xpath ? Selection::covering(*filter.xpath)
                                : Selection::all(schema)),
      isPlain_(!filter.xpath && testsOnlyKeys(selection_)),
      key_(describe(selection_) + (filter.xpath ? filter.xpath->text() : "")) {}

bool Scope::touches(const Regions& regions) const {
    if (regions.isWhole || selection_.whole) return !regions.empty();
    if (isPlain_) return !childrenWithin(selection_, regions).empty();
    return std::ranges::any_of(selection_.children, [&](const Selection& top) {
        const auto first = regions.children.lower_bound({top.schema, {}});
        return !top.beside.empty() ||
               (first != regions.children.end() && first->first.first == top.schema);
    });
}

std::vector<const model::SchemaNode*> Scope::targets() const {
    std::vector<const model::SchemaNode*> found;
    if (selection_.whole || !selection_.children.empty()) collectTargets(selection_, found);
    return found;
}

Filter Scope::within(const Regions& regions) const {
    return {Selection{selection_.schema, false, {}, childrenWithin(selection_, regions)}};
}

SamplePtr Scope::select(const Sample& sample, const model::Visible& visible) const {
    model::Picks picks;
    model::FilterBudget budget(SIZE_MAX);
    selection_.pick(*sample.root, visible, picks, budget);
    auto selected = std::make_shared<Sample>(Sample{sample.time, sample.started});
    copyInto(*selected, *sample.root, {model::Defaults::ReportAll, visible, &picks});
    return selected;
}

bool Scope::takesWhole(const model::Node& node) const { return isWholeIn(selection_, node); }

}  // namespace backplane::server::telemetry
