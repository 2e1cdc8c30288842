#include "model/query/content_filter.hpp"

#include "base/text.hpp"

namespace backplane::model {
namespace {

bool names(const Element& filter, const Element& content) {
    if (filter.name() != content.name() ||
        (!hasAnyNamespace(filter) && filter.ns() != content.ns()))
        return false;
    for (const auto& wanted : Chain<Attribute>{filter.attributes()}) {
        if (content.attribute(wanted.ns, wanted.name) != wanted.value) return false;
    }
    return true;
}

void chooseAll(const Element& content, std::set<const Element*>& chosen) {
    chosen.insert(&content);
    for (const auto& child : content.children()) chooseAll(child, chosen);
}

}  // namespace

bool chooseContent(const Element& filter, const Element& content, std::set<const Element*>& chosen,
                   FilterBudget& budget) {
    std::vector<const Element*> matched;
    bool hasOnlyMatches = true;
    for (const auto& part : filter.children()) {
        hasOnlyMatches &= isContentMatch(part);
        if (!isContentMatch(part)) continue;
        const auto known = matched.size();
        for (const auto& child : content.children()) {
            budget.spend(1);
            if (names(part, child) && base::trim(child.text()) == base::trim(part.text()))
                matched.push_back(&child);
        }
        if (matched.size() == known) return false;
    }
    if (hasOnlyMatches) {
        chooseAll(content, chosen);
        return true;
    }
    for (const auto* child : matched) chooseAll(*child, chosen);
    bool any = !matched.empty();
    for (const auto& part : filter.children()) {
        for (const auto& child : Chain<Element>{isContentMatch(part) ? nullptr : content.first}) {
            budget.spend(1);
            if (!names(part, child) || !chooseContent(part, child, chosen, budget)) continue;
            chosen.insert(&child);
            any = true;
        }
    }
    return any;
}

}  // namespace backplane::model
