#include "model/schema.hpp"

namespace backplane::model {

const SchemaNode* SchemaNode::child(const Module* childModule, std::string_view childName) const {
    const auto [begin, end] = byName.equal_range(childName);
    const SchemaNode* foreign = nullptr;
    for (auto entry = begin; entry != end; ++entry) {
        if (entry->second->module == (childModule != nullptr ? childModule : module)) {
            return entry->second;
        }
        foreign = entry->second;
    }
    // Without a module, a name that several other modules use names none of them.
    return childModule == nullptr && std::distance(begin, end) == 1 ? foreign : nullptr;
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

}  // namespace backplane::model
