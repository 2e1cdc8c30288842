#include "subagent/sdk/json_xml.hpp"

#include <array>
#include <nlohmann/json.hpp>

#include "base/escape.hpp"
#include "base/text.hpp"
#include "model/tree/anydata.hpp"
#include "model/tree/path.hpp"
#include "model/tree/print.hpp"

namespace backplane::sil {
namespace {

using model::SchemaNode;

constexpr unsigned maxDepth = 256;

/// An element's name, with its schema node unless it is unknown.
struct Name {
    std::string_view local;
    const model::Module* module;
    const SchemaNode* node;
};

void appendMembers(std::string& out, const model::Schema& schema, const Name& parent,
                   const Json& object, const model::Module* context, unsigned depth);

void requireDepth(unsigned depth) {
    if (depth > maxDepth)
        throw Error("the data is nested more than " + std::to_string(maxDepth) + " deep");
}

void requireDepthBelow(const Json& value, unsigned depth) {
    requireDepth(depth);
    if (!value.is_structured()) return;
    for (const auto& inner : value) requireDepthBelow(inner, depth + 1);
}

void appendAnydata(std::string& out, const SchemaNode& node, const Json& value,
                   const model::Module* context) {
    try {
        const auto text = value.dump(-1, ' ', false, Json::error_handler_t::replace);
        model::printXml(out, model::Node(node, nullptr, model::readAnydata(node, text)), context,
                        model::losslessly);
    } catch (const base::Error& error) {
        throw Error(node.path() + ": " + error.message);
    }
}

/// Nothing for a string that no type of another kind could take.
std::string markFor(const SchemaNode& leaf, const Json& value) {
    if (!leaf.isUnion || value.is_object()) return "";
    if (value.is_null()) return model::typeMark(model::Syntax::Empty);
    if (value.is_boolean()) return model::typeMark(model::Syntax::Boolean);
    if (value.is_number()) return model::typeMark(model::Syntax::Number);
    const auto text = base::trim(value.get_ref<const std::string&>());
    const bool isAmbiguous = text.find_first_not_of("+-0123456789") == std::string_view::npos ||
                             text == "true" || text == "false";
    return isAmbiguous ? model::typeMark(model::Syntax::String) : "";
}

void appendElement(std::string& out, const model::Schema& schema, const Name& name,
                   const Json& value, const model::Module* context, unsigned depth) {
    requireDepth(depth);
    if (name.node != nullptr && name.node->kind == model::Kind::Any) {
        requireDepthBelow(value, depth);
        return appendAnydata(out, *name.node, value, context);
    }
    if (value.is_array()) {
        for (const auto& item : value) appendElement(out, schema, name, item, context, depth + 1);
        return;
    }
    const bool isFlag = value.is_boolean() && name.node != nullptr &&
                        name.node->types.size() == 1 && name.node->types[0].name == "empty";
    if (isFlag && !value.get<bool>()) return;
    out.append(1, '<').append(name.local);
    if (name.module != context) base::appendXmlAttribute(out, "xmlns", name.module->ns);
    if (name.node != nullptr) out += markFor(*name.node, value);
    out += '>';
    if (value.is_object()) {
        appendMembers(out, schema, name, value, name.module, depth + 1);
    } else if (value.is_string()) {
        base::appendXmlText(out, value.get_ref<const std::string&>());
    } else if (!isFlag) {
        out += scalarText(value);
    }
    out.append("</").append(name.local).push_back('>');
}

void appendMembers(std::string& out, const model::Schema& schema, const Name& parent,
                   const Json& object, const model::Module* context, unsigned depth) {
    for (auto member = object.begin(); member != object.end(); ++member) {
        const std::string_view key = member.key();
        if (member->is_null() || key.starts_with('@')) continue;
        const auto colon = key.find(':');
        Name name{key.substr(colon + 1), parent.module,
                  parent.node != nullptr ? childNamed(schema, *parent.node, key) : nullptr};
        if (name.node != nullptr) {
            name.module = name.node->module;
        } else if (colon != std::string_view::npos) {
            name.module = schema.module(key.substr(0, colon));
        }
        if (name.module == nullptr || (name.node == nullptr && !base::isName(name.local))) {
            throw Error(base::inQuotes(key) + " is not the name of a node in a loaded module");
        }
        appendElement(out, schema, name, *member, context, depth);
    }
}

}  // namespace

std::string scalarText(const Json& value) {
    if (value.is_string()) return value.get<std::string>();
    if (value.is_number_unsigned()) return std::to_string(value.get<std::uint64_t>());
    if (!value.is_number_float()) return value.is_null() ? "" : value.dump();
    std::array<char, 400> digits{};
    return {digits.data(), std::to_chars(digits.begin(), digits.end(), value.get<double>(),
                                         std::chars_format::fixed)
                               .ptr};
}

ycontrol::AddedEdit editAsXml(const model::Schema& schema, const std::string& path,
                              const Json& value, const AddOptions& options) {
    const auto parsed = model::Path::parse(schema, path);
    if (parsed.steps.empty()) throw Error("this edit needs a path below the root");
    ycontrol::AddedEdit edit{path, options.operation, options.where, options.point,
                             options.skipCallback};
    auto complete = value;
    const auto& [target, keys] = parsed.steps.back();
    for (std::size_t i = 0; i < target->keys.size() && value.is_object(); ++i) {
        if (const auto& key = keys[i]) complete.emplace(target->keys[i]->name, *key);
    }
    appendNode(edit.edit.xml, *target, complete);
    return edit;
}

const SchemaNode* childNamed(const model::Schema& schema, const SchemaNode& parent,
                             std::string_view name) {
    const auto colon = name.find(':');
    if (colon == std::string_view::npos) return parent.child(nullptr, name);
    const auto* module = schema.moduleByQualifier(name.substr(0, colon));
    return module != nullptr ? parent.child(module, name.substr(colon + 1)) : nullptr;
}

void appendNode(std::string& out, const SchemaNode& node, const Json& value,
                const model::Module* context) {
    if (!value.is_null())
        appendElement(out, *node.module->schema, {node.name, node.module, &node}, value, context,
                      0);
}

std::string membersAsXml(const model::Schema& schema, const SchemaNode& parent,
                         const Json& object) {
    std::string out;
    if (object.is_null()) return out;
    if (!object.is_object()) {
        throw Error((parent.parent != nullptr ? parent.path() : "/") +
                    " takes an object of its children, not " + object.type_name());
    }
    appendMembers(out, schema, {parent.name, parent.module, &parent}, object, nullptr, 0);
    return out;
}

}  // namespace backplane::sil
