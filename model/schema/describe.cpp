#include "model/schema/describe.hpp"

#include <array>

#include "base/text.hpp"
#include "model/schema/libyang.hpp"

namespace backplane::model {

std::string kindName(const SchemaNode& node) {
    constexpr std::array kinds{"container", "container", "list", "leaf",   "leaf-list",
                               "anydata",   "choice",    "case", "action", "notification"};
    return node.kind == Kind::Operation && node.depth == 1 ? "rpc"
                                                           : kinds.at(std::size_t(node.kind));
}

std::string typeName(const SchemaNode& node) {
    if (node.types.size() != 1) return node.types.empty() ? "" : "union";
    return node.types[0].target != nullptr ? typeName(*node.types[0].target)
                                           : std::string(node.types[0].name);
}

std::vector<std::string> namedValues(const SchemaNode& leaf) {
    std::vector<std::string> values;
    for (const auto& type : leaf.types) {
        const auto more = type.target != nullptr       ? namedValues(*type.target)
                          : type.name == "identityref" ? leaf.module->schema->identitiesOf(type)
                          : type.name == "boolean"     ? std::vector<std::string>{"true", "false"}
                                                       : std::vector<std::string>{};
        values.insert(values.end(), more.begin(), more.end());
        for (const auto& [name, number] : type.enums()) values.emplace_back(name);
    }
    return values;
}

std::string memberName(const SchemaNode& node) {
    return node.module == node.parent->module ? node.name : node.module->name + ":" + node.name;
}

std::string suggestChild(const SchemaNode& parent, std::string_view typed) {
    const bool isQualified = typed.find(':') != std::string_view::npos;
    std::vector<std::string> names;
    for (const auto* namesake : parent.named(typed)) {
        if (namesake->kind != Kind::Choice)
            names.push_back(namesake->module->name + ":" + namesake->name);
    }
    if (!names.empty()) return "; write " + base::join(names, " or ");
    for (const auto* children : {&parent.children, &parent.operations}) {
        for (const auto* child : *children)
            names.push_back(isQualified ? child->module->name + ":" + child->name : child->name);
    }
    return base::suggest(typed, names);
}

std::string organizationOf(const Module& module) {
    return std::string(orEmpty(module.compiled->org));
}

std::string versionOf(const Module& module) {
    const auto* parsed = module.compiled->parsed;
    for (const auto& extension : items(parsed != nullptr ? parsed->exts : nullptr)) {
        if (orEmpty(extension.name).ends_with(":openconfig-version"))
            return std::string(orEmpty(extension.argument));
    }
    return module.revision;
}

}  // namespace backplane::model
