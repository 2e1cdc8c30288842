#include "server/netconf/rpc.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "model/edit/directions.hpp"
#include "model/tree/bind.hpp"

namespace backplane::server {
namespace {

using base::Error;
using model::Element;

struct Operation {
    std::string_view module;
    std::string_view name;
    RpcHandler* handler;
};

constexpr auto operations = std::to_array<Operation>({
    {"ietf-netconf", "get", get},
    {"ietf-netconf", "get-config", getConfig},
    {"ietf-netconf", "edit-config", editConfig},
    {"ietf-netconf", "copy-config", copyConfig},
    {"ietf-netconf", "delete-config", deleteConfig},
    {"ietf-netconf", "lock", lock},
    {"ietf-netconf", "unlock", unlock},
    {"ietf-netconf", "close-session", closeSession},
    {"ietf-netconf", "kill-session", killSession},
    {"ietf-netconf", "commit", commit},
    {"ietf-netconf", "discard-changes", discardChanges},
    {"ietf-netconf", "cancel-commit", cancelCommit},
    {"ietf-netconf", "validate", validate},
    {"ietf-netconf-private-candidate", "update", update},
    {"ietf-netconf-nmda", "get-data", getData},
    {"ietf-netconf-nmda", "edit-data", editData},
    {"ietf-netconf-monitoring", "get-schema", getSchema},
    {"notifications", "create-subscription", createSubscription},
    {"ietf-netconf-partial-lock", "partial-lock", partialLock},
    {"ietf-netconf-partial-lock", "partial-unlock", partialUnlock},
    {"yuma-mysession", "get-my-session", getMySession},
    {"yuma-mysession", "set-my-session", setMySession},
});

std::vector<std::string> namesOf(const std::vector<const model::SchemaNode*>& nodes) {
    std::vector<std::string> names;
    names.reserve(nodes.size());
    for (const auto* node : nodes) names.push_back(node->name);
    return names;
}

/// Holds a parameter, and those inside it, to their types. Which of them go together is for the
/// operation to say.
void checkType(const model::SchemaNode& schema, const Element& given) {
    model::refuseOperations(given);
    if (schema.kind == model::Kind::Any) return;
    const auto refuse = [&](ErrorTag tag, const std::string& cause) {
        throw badParameter(tag, given.name(), fmt::format("{}: {}", given.name(), cause));
    };
    if (!schema.isTerminal()) {
        if (!base::trim(given.text()).empty())
            refuse(ErrorTag::BadElement, "it takes an element, not text");
        for (const auto& child : given.children()) {
            const auto* known = schema.child(nullptr, child.name());
            if (known != nullptr && known->isData()) checkType(*known, child);
        }
        return;
    }
    if (given.first != nullptr) refuse(ErrorTag::BadElement, "it takes no elements");
    try {
        std::ignore = model::parseValue(schema, given.text(), &given);
    } catch (const Error& error) {
        // RFC 5277 section 2.1.1 has its own tag for a bad time. Clients write the format of
        // get-schema with any prefix or none, and that operation judges it by its name.
        if (schema.name != "format")
            refuse(schema.name.ends_with("Time") ? ErrorTag::BadElement : ErrorTag::InvalidValue,
                   error.message);
    }
}

void checkParameters(const Rpc& rpc) {
    model::refuseOperations(rpc.operation);
    for (const auto& given : rpc.operation.children()) {
        if (given.name() == "list-pagination" &&
            rpc.schema->child(nullptr, "with-defaults") != nullptr &&
            rpc.schema->name.starts_with("get"))
            continue;
        const auto* known = rpc.schema->child(nullptr, given.name());
        if (known == nullptr || !known->isData()) {
            throw badParameter(
                ErrorTag::UnknownElement, given.name(),
                fmt::format("{} has no parameter {}{}", rpc.schema->name,
                            base::inQuotes(given.name()),
                            base::suggest(given.name(), namesOf(rpc.schema->children))));
        }
        if (!known->isMultiple() && rpc.find(given.name()) != &given)
            throw badParameter(ErrorTag::BadElement, given.name(), known->name + " is given twice");
        checkType(*known, given);
    }
}

/// RFC 7950 section 7.15.2. Returns the action's own element.
const Element& findAction(const model::Node& parent, const Element& container, model::Path& path) {
    const Element* next = nullptr;
    for (const auto& child : container.children()) {
        const auto* known = parent.schema().child(
            path.steps.empty() ? nullptr : parent.schema().module, child.name());
        if (known != nullptr && known->isKey) continue;
        if (next != nullptr)
            throw badParameter(ErrorTag::BadElement, child.name(),
                               "an action request must lead to one action alone");
        next = &child;
    }
    if (next == nullptr)
        throw badParameter(ErrorTag::MissingElement, container.name(),
                           "the request names no action");
    for (const auto* action : path.steps.empty() ? std::span<const model::SchemaNode* const>()
                                                 : std::span(parent.schema().operations)) {
        if (action->kind != model::Kind::Operation || action->name != next->name() ||
            action->module->ns != next->ns())
            continue;
        path.steps.push_back({action});
        return *next;
    }
    const auto node = model::bindIdentity(parent, model::resolveElement(parent, *next), *next);
    path = model::Path::of(*node);
    return findAction(*node, *next, path);
}

Task<std::string> callModelled(Rpc& rpc, model::Path path, const Element& input) {
    const auto output = co_await rpc.service.call(rpc.client, std::move(path), &input);
    model::PrintOptions options;
    options.hidePasswords = true;
    options.withMarks = rpc.session.takesMarks;
    std::string body;
    co_await rpc.inSlices([&] { model::printXmlChildren(body, *output.node, options); });
    co_return body;
}

}  // namespace

Error badParameter(ErrorTag tag, std::string_view name, std::string message) {
    return Error(tag, std::move(message)).layer("protocol").with("bad-element", std::string(name));
}

const Element& Rpc::need(std::string_view name) const {
    if (const auto* found = find(name)) return *found;
    throw badParameter(ErrorTag::MissingElement, name,
                       fmt::format("{} needs {}", schema->name, name));
}

std::vector<std::string> Rpc::values(std::string_view name) const {
    std::vector<std::string> found;
    for (const auto& given : operation.children()) {
        try {
            if (given.name() == name)
                found.push_back(
                    model::parseValue(*schema->child(nullptr, name), given.text(), &given).text);
        } catch (const Error& error) {
            throw badParameter(ErrorTag::InvalidValue, name,
                               fmt::format("{}: {}", name, error.message));
        }
    }
    return found;
}

std::optional<std::string> Rpc::value(std::string_view name) const {
    auto found = values(name);
    return found.empty() ? std::nullopt : std::optional(std::move(found[0]));
}

const Element& Rpc::choice(std::string_view name, std::string_view allowed) const {
    const auto* chosen = need(name).first;
    if (chosen == nullptr || chosen->next != nullptr)
        throw badParameter(ErrorTag::MissingElement, name,
                           fmt::format("{} must hold one of: {}", name, allowed));
    if (std::ranges::count(base::split(allowed, ' '), chosen->name()) != 0) return *chosen;
    throw badParameter(ErrorTag::InvalidValue, chosen->name(),
                       fmt::format("the {} of {} must be one of: {}", name, schema->name, allowed));
}

std::string Rpc::datastoreOf(const Element& element) const {
    const auto& leaf = *(*modules)
                            .root()
                            .child((*modules).module("ietf-netconf-nmda"), "get-data")
                            ->child(nullptr, "datastore");
    try {
        const auto identity = model::parseValue(leaf, element.text(), &element).text;
        return identity.substr(identity.find(':') + 1);
    } catch (const Error& error) {
        throw badParameter(ErrorTag::InvalidValue, "datastore", error.message);
    }
}

Target Rpc::targetOf(const Element& named) const {
    const auto name = named.name() == "datastore" ? datastoreOf(named) : std::string(named.name());
    if (name == "running") return Target::Running;
    if (name == "candidate") return Target::Candidate;
    if (name == "startup" && options.withStartup) return Target::Startup;
    throw badParameter(ErrorTag::InvalidValue, named.name(),
                       name == "startup" ? "there is no startup datastore: running persists by "
                                           "itself, unless the server has --with-startup"
                                         : fmt::format("{} does not apply to the datastore {}",
                                                       schema->name, name));
}

Filter Rpc::filter() const {
    Filter parsed;
    const auto& modules = *this->modules;
    const auto* given = find("filter") != nullptr ? find("filter") : find("subtree-filter");
    if (const auto* xpath = find("xpath-filter")) {
        if (given != nullptr)
            throw badParameter(ErrorTag::BadElement, "xpath-filter",
                               "give a subtree filter or an XPath filter, not both");
        parsed.xpath.emplace(std::string(xpath->text()), model::Prefixes::at(modules, xpath));
    }
    if (given == nullptr) return parsed;
    const auto attribute = [&](std::string_view name) {
        const auto found = given->attribute(netconfNs, name);
        return found ? found : given->attribute(given->ns(), name);
    };
    const auto select = attribute("select");
    const auto type = attribute("type").value_or(select ? "xpath" : "subtree");
    if (type == "subtree") {
        parsed.subtree = model::Selection::fromSubtree(modules.root(), *given);
    } else if (type == "xpath" && select) {
        parsed.xpath.emplace(std::string(*select), model::Prefixes::at(modules, given));
    } else if (type == "xpath") {
        throw badParameter(ErrorTag::MissingAttribute, "filter",
                           "an XPath filter needs the attribute select")
            .with("bad-attribute", "select");
    } else {
        throw badParameter(ErrorTag::BadAttribute, "filter",
                           "a filter's type must be subtree or xpath")
            .with("bad-attribute", "type");
    }
    return parsed;
}

Task<std::string> execute(Rpc& rpc) {
    const auto& schema = (*rpc.modules);
    const auto& operation = rpc.operation;
    model::Path path;
    if (operation.name() == "action" && operation.ns() == "urn:ietf:params:xml:ns:yang:1") {
        const auto& input = findAction(model::Node(schema.root(), nullptr), operation, path);
        return callModelled(rpc, std::move(path), input);
    }
    const auto* module =
        schema.moduleByNamespace(operation.ns().empty() ? netconfNs : operation.ns());
    rpc.schema = module != nullptr ? schema.root().child(module, operation.name()) : nullptr;
    if (rpc.schema == nullptr || rpc.schema->kind != model::Kind::Operation) {
        const auto* namesake = schema.root().child(nullptr, operation.name());
        const auto hint = namesake != nullptr && namesake->kind == model::Kind::Operation
                              ? "; use namespace " + namesake->module->ns
                              : base::suggest(operation.name(), namesOf(schema.root().operations));
        throw badParameter(
            ErrorTag::OperationNotSupported, operation.name(),
            fmt::format("there is no operation {} in namespace {}{}",
                        base::inQuotes(operation.name()), base::inQuotes(operation.ns()), hint));
    }
    path.steps.push_back({rpc.schema});
    const auto* own = std::ranges::find_if(operations, [&](const Operation& item) {
        return item.name == operation.name() && item.module == module->name;
    });
    if (own == operations.end()) return callModelled(rpc, std::move(path), operation);
    if (own->handler != closeSession) rpc.service.requireExec(rpc.client, path);
    checkParameters(rpc);
    return own->handler(rpc);
}

}  // namespace backplane::server
