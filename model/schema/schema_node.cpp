#include <algorithm>

#include "model/schema/schema.hpp"

namespace backplane::model {

std::span<const SchemaNode* const> SchemaNode::named(std::string_view childName) const {
    const auto first = std::ranges::lower_bound(byName, std::pair(childName.size(), childName), {},
                                                &SchemaNode::nameRank);
    auto last = first;
    while (last != byName.end() && (*last)->name == childName) ++last;
    return {first, last};
}

const SchemaNode* SchemaNode::child(const Module* childModule, std::string_view childName) const {
    const auto namesakes = named(childName);
    for (const auto* node : namesakes) {
        if (node->module == (childModule != nullptr ? childModule : module)) return node;
    }
    if (childModule != nullptr) return nullptr;
    // A name that several other modules use names none of them. But every server has /filters,
    // /streams and /subscriptions, which must not take these names from its user's modules.
    for (std::size_t i = 0; i < 2 && namesakes.size() == 2; ++i) {
        const auto& name = namesakes[i]->module->name;
        if (name == "ietf-subscribed-notifications" || name == "ietf-yang-push")
            return namesakes[1 - i];
    }
    return namesakes.size() == 1 ? namesakes[0] : nullptr;
}

const SchemaNode& SchemaNode::ancestor(unsigned ancestorDepth) const {
    const auto* node = this;
    while (node->depth > ancestorDepth) node = node->parent;
    return *node;
}

bool SchemaNode::contains(const SchemaNode& other) const { return &other.ancestor(depth) == this; }

const Extension* SchemaNode::extension(std::string_view extensionModule,
                                       std::string_view extensionName) const {
    for (const auto& item : extensions) {
        if (item.name == extensionName && item.module == extensionModule) return &item;
    }
    return nullptr;
}

std::string SchemaNode::path() const {
    if (parent == nullptr) return "";
    return parent->path() + "/" + (parent->module == module ? "" : module->name + ":") + name;
}

std::string SchemaNode::prefixedPath() const {
    return parent == nullptr ? "" : parent->prefixedPath() + "/" + module->prefix + ":" + name;
}

bool MemberType::refersToDatastore() const {
    return requireInstance &&
           (!leafref || (target != nullptr && (target->config || target->state)));
}

}  // namespace backplane::model
