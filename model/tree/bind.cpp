#include "model/tree/bind.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "base/text.hpp"
#include "model/schema/describe.hpp"
#include "model/schema/password_hash.hpp"
#include "model/tree/anydata.hpp"
#include "model/tree/path.hpp"

namespace backplane::model {
namespace {

using base::Error;

Error located(Error error, base::NamedPath path, const Element& element) {
    error.path = std::move(path);
    error.line = element.line;
    return error;
}

Error badElement(const Node& parent, const SchemaNode& schema, const Element& element,
                 std::string message) {
    return located(Error(ErrorTag::BadElement, std::move(message)).with("bad-element", schema.name),
                   Path::of(parent, schema), element);
}

Value readValue(const Node& parent, const SchemaNode& schema, const Element& element) {
    checkShape(parent, schema, element);
    try {
        return schema.kind == Kind::Any ? readAnydata(schema, element)
                                        : parseValue(schema, element);
    } catch (Error& error) {
        // It would quote the password.
        if (isClearText(schema, base::trim(element.text())))
            error.message = "the password does not fit the type of " + schema.name;
        throw located(std::move(error).with("bad-element", schema.name), Path::of(parent, schema),
                      element);
    }
}

/// For the content of an operation or a notification, which keeps none.
void refuseAnnotations(const Node& parent, const SchemaNode& schema, const Element& element) {
    for (const auto& attribute : Chain<Attribute>{element.attributes()}) {
        const auto* module = moduleOf(*schema.module->schema, element, attribute);
        if (module != nullptr && module->ns != netconfNs && module->name != "yang")
            throw unknownAttribute(Path::of(parent, schema), element, attribute);
    }
}

bool isWrapper(const Element& element) {
    const bool named =
        element.name() == "config" || element.name() == "data" || element.name() == "rpc-reply";
    return named && (element.ns().empty() || element.ns() == netconfNs ||
                     element.ns() == "ietf-restconf" || element.ns() == "ietf-netconf" ||
                     element.ns() == "urn:ietf:params:xml:ns:yang:ietf-restconf" ||
                     element.ns() == "urn:ietf:params:xml:ns:yang:ietf-netconf-nmda");
}

/// Several top-level elements are not one XML document, so they are given a root.
Document parseElements(std::string_view bytes) {
    try {
        return Document::fromXml(bytes, noLimits);
    } catch (const Error& error) {
        if (error.message.find("Extra content") == std::string::npos) throw;
        auto text = base::fromUnicode(bytes).value_or(std::string(bytes));
        const auto declaration = base::trim(text).starts_with("<?xml") ? text.find("?>") + 2 : 0;
        auto document =
            Document::fromXml(text.insert(declaration, "<config>") + "</config>", noLimits);
        const auto* first = document.root().first;
        if (first != nullptr && isWrapper(*first)) throw;
        return document;
    }
}

Document parseConfig(std::string_view bytes) {
    const auto converted = base::fromUnicode(bytes);
    const auto text = base::trim(converted ? *converted : bytes);
    if (text.empty()) throw Error(ErrorTag::MalformedMessage, "the text is empty");
    if (text.starts_with('{') || text.starts_with('[')) return Document::fromJson(bytes, noLimits);
    if (text.starts_with('<')) return parseElements(bytes);
    throw Error(ErrorTag::MalformedMessage,
                fmt::format("the text starts with {}, but XML starts with < and JSON with {{",
                            base::inQuotes(text.substr(0, text.find_first_of("\r\n")))));
}

}  // namespace

const SchemaNode& resolveElement(const Node& parent, const Element& element) {
    const auto& above = parent.schema();
    const auto namesakes = above.named(element.name());
    for (const auto* node : namesakes) {
        const auto& module = *node->module;
        if (node->isData() && element.ns() == (element.isJson() ? module.name : module.ns))
            return *node;
    }
    const auto where = above.kind == Kind::Root ? "at the top level" : "in " + above.name;
    if (element.name().empty()) {
        throw located(
            {ErrorTag::BadElement, fmt::format("text {} is not allowed {}",
                                               base::inQuotes(base::trim(element.text())), where)},
            Path::of(parent), element);
    }
    const auto* namesake = !namesakes.empty() && namesakes[0]->isData() ? namesakes[0] : nullptr;
    auto message =
        fmt::format("the schema has no node {} {}", base::inQuotes(element.name()), where);
    if (namesake == nullptr) {
        message += suggestChild(above, element.name());
    } else {
        message += element.isJson()
                       ? fmt::format("; write {}:{}", namesake->module->name, namesake->name)
                       : fmt::format(" in namespace {}; use {}", base::inQuotes(element.ns()),
                                     namesake->module->ns);
    }
    Error error =
        Error(ErrorTag::UnknownElement, message).with("bad-element", std::string(element.name()));
    const auto* any = above.owned.empty() ? above.module : above.owned[0]->module;
    if (!element.isJson() && !element.ns().empty() && element.ns() != netconfNs && any != nullptr &&
        any->schema->moduleOf(element) == nullptr) {
        error.tag = ErrorTag::UnknownNamespace;
        error.message = fmt::format("no loaded module has namespace {}, used by {}",
                                    base::inQuotes(element.ns()), base::inQuotes(element.name()));
        error.info.push_back({"bad-namespace", std::string(element.ns())});
    }
    throw located(std::move(error), above.kind == Kind::Root ? base::NamedPath() : Path::of(parent),
                  element);
}

void checkShape(const Node& parent, const SchemaNode& schema, const Element& element) {
    if (schema.kind == Kind::Any) return;
    if (element.inArray() && !schema.isMultiple() && element.syntax() != Syntax::Null) {
        throw badElement(parent, schema, element,
                         schema.name + " is not a list, so it takes no array");
    }
    if (element.syntax() == Syntax::Array) {
        throw badElement(
            parent, schema, element,
            schema.name + (!schema.isMultiple() ? " is not a list, so it takes no array"
                           : element.inArray()  ? " takes no array as an entry"
                                                : " needs an entry here"));
    }
    if (schema.isTerminal()) {
        if (element.first == nullptr && element.syntax() != Syntax::Object) return;
        throw badElement(parent, schema, element, schema.name + " takes a value, not child nodes");
    }
    if (element.isJson() ? element.syntax() != Syntax::Object
                         : !base::trim(element.text()).empty()) {
        throw badElement(parent, schema, element, schema.name + " takes child nodes, not a value");
    }
}

NodePtr bindIdentity(const Node& parent, const SchemaNode& schema, const Element& element) {
    if (schema.isTerminal())
        return std::make_unique<Node>(schema, &parent, readValue(parent, schema, element));
    checkShape(parent, schema, element);
    auto node = std::make_unique<Node>(schema, &parent);
    for (const auto* key : schema.keys) {
        for (const auto& child : element.children()) {
            if (child.name() != key->name || &resolveElement(*node, child) != key) continue;
            if (node->first(*key) != nullptr)
                throw badElement(*node, *key, child, "key " + key->name + " is given twice");
            node->insert(std::make_unique<Node>(*key, node.get(), readValue(*node, *key, child)));
        }
        if (node->first(*key) != nullptr) continue;
        throw located(Error(ErrorTag::MissingElement,
                            fmt::format("an entry of {} lacks its key {}", schema.name, key->name))
                          .with("bad-element", key->name),
                      Path::of(*node), element);
    }
    return node;
}

NodePtr bindNode(const Node& parent, const SchemaNode& schema, const Element& element,
                 const base::Report& report) {
    auto node = bindIdentity(parent, schema, element);
    if (!schema.isTerminal()) bindChildren(*node, element, report);
    return node;
}

void bindChildren(Node& node, const Element& element, const base::Report& report) {
    for (const auto& child : element.children()) {
        try {
            const auto& schema = resolveElement(node, child);
            if (schema.isKey || isNoInstance(schema, child)) continue;
            if (!schema.config && !schema.state) refuseAnnotations(node, schema, child);
            auto bound = bindNode(node, schema, child, report);
            const bool mayRepeat = schema.kind == Kind::LeafList && !schema.config;
            if (mayRepeat || node.findSame(*bound) == nullptr) {
                node.insert(std::move(bound));
            } else if (schema.state || schema.config) {
                mergeChild(node, std::move(bound));
            } else {
                throw badElement(node, schema, child, schema.name + " is given twice");
            }
        } catch (const Error& error) {
            base::raise(report, error);
        }
    }
}

Node& mergeChild(Node& parent, NodePtr child) {
    auto* same = parent.findSame(*child);
    if (same == nullptr) return parent.insert(std::move(child));
    while (auto* entry = firstAfterKeys(*child)) {
        const bool isNewRun = same->first(entry->schema()) == nullptr;
        while (entry != nullptr) {
            auto taken = child->remove(*std::exchange(entry, entry->next()));
            isNewRun ? same->insert(std::move(taken)) : mergeChild(*same, std::move(taken));
        }
    }
    return *same;
}

const Module* moduleOf(const Schema& schema, const Element& element, const Attribute& attribute) {
    return element.isJson() ? schema.module(attribute.ns) : schema.moduleByNamespace(attribute.ns);
}

Error unknownAttribute(base::NamedPath path, const Element& element, const Attribute& attribute,
                       std::string_view cause) {
    const std::string name(attribute.name);
    return located(Error(ErrorTag::UnknownAttribute,
                         fmt::format("the {} {} is not taken{}{}",
                                     element.isJson() ? "annotation" : "attribute",
                                     base::inQuotes(name), cause.empty() ? "" : ": ", cause))
                       .with("bad-attribute", name)
                       .with("bad-element", std::string(element.name())),
                   std::move(path), element);
}

ConfigText::ConfigText(std::string_view bytes)
    : document_(parseConfig(bytes)), config_(document_.root()) {
    if (!config_.isJson()) {
        config_ = {};
        config_.first = &document_.root();
    }
    while (config_.first != nullptr && config_.first->next == nullptr &&
           isWrapper(*config_.first)) {
        config_ = Element(*config_.first);
    }
    if (!base::trim(config_.text()).empty()) {
        throw located(
            {ErrorTag::BadElement, fmt::format("text {} is not configuration",
                                               base::inQuotes(base::trim(config_.text())))},
            {}, config_);
    }
}

}  // namespace backplane::model
