#include "server/calls/caller.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "base/escape.hpp"
#include "model/schema/password_hash.hpp"
#include "model/tree/bind.hpp"
#include "model/validation/validator.hpp"

namespace backplane::server {
namespace {

using base::Error;
using model::Node;

/// Where several sub-agents answer, lists are joined and the first value of a leaf stays.
void bindMerged(Node& node, const std::vector<const model::Element*>& contents) {
    for (const auto* content : contents) {
        if (content == nullptr) continue;
        if (node.runs().empty()) {
            model::bindChildren(node, *content);
            continue;
        }
        Node more(node.schema(), node.parent());
        model::bindChildren(more, *content);
        while (auto* child = more.runs().first) model::mergeChild(node, more.remove(*child));
    }
}

void hashPasswords(Node& node) {
    std::vector<Node*> children;
    model::forEachChild(node, [&](Node& child) { children.push_back(&child); });
    for (auto* child : children) {
        const auto& schema = child->schema();
        if (schema.holdsPassword) hashPasswords(*child);
        if (schema.isKey || !model::isClearText(schema, child->value())) continue;
        node.insert(
            std::make_unique<Node>(schema, &node, model::hashPassword(schema, child->value())),
            child);
        node.remove(*child);
    }
}

}  // namespace

Standalone bindOperation(const model::Tree& running, const model::Path& path,
                         const std::vector<const model::Element*>& contents) {
    path.requireComplete();
    if (path.target()->module->schema != running.schema.get())
        throw Error("operation-failed", "the modules changed meanwhile");
    // The node hangs, unlinked, from the deepest of its ancestors that running has.
    const Node* anchor = &running.root;
    auto step = path.steps.begin();
    for (; const auto* found = anchor->find(*step->schema, step->values()); ++step) anchor = found;
    const auto top = Node::withKeys(*step->schema, anchor, step->values());
    auto* node = top.get();
    while (++step != path.steps.end())
        node = &node->insert(Node::withKeys(*step->schema, node, step->values()));
    bindMerged(*node, contents);
    model::checkOperation(*node, *top);
    hashPasswords(*node);

    Standalone result{std::make_unique<Node>(running.schema->root(), nullptr), nullptr};
    result.node = &path.ensure(*result.root);
    while (auto* child = node->runs().first) result.node->insert(node->remove(*child));
    return result;
}

Task<Standalone> Caller::bind(const model::Path& path,
                              const std::vector<const model::Element*>& contents) {
    const auto running = datastore_.snapshot();
    Standalone bound;
    co_await slices_.run(running.view(),
                         [&] { bound = bindOperation(*running.tree, path, contents); });
    co_return bound;
}

/// A list entry with a get callback can exist without being configured.
void Caller::requireParent(const model::Path& path) {
    const Node* node = &datastore_.running().root;
    for (const auto& step : path.parent().steps) {
        const auto hasGetter = [&](const SubsystemPtr& subsystem) {
            return subsystem->share->getters.contains(step.schema);
        };
        if (!step.schema->config ||
            (step.schema->kind == model::Kind::List && std::ranges::any_of(bus_.all(), hasGetter)))
            return;
        node = node->find(*step.schema, step.values());
        if (node == nullptr)
            throw Error("data-missing",
                        step.schema->name + " does not exist, so its action cannot run")
                .at(path.parent().text());
    }
}

/// Guarantee 4: an operation that needs an absent sub-agent fails at once.
std::vector<SubsystemPtr> Caller::ownersOf(const Node& input) {
    std::vector<SubsystemPtr> owners;
    bool needsConfiguration = false;
    for (const auto& subsystem : bus_.all()) {
        if (!subsystem->share->operations.contains(&input.schema())) continue;
        const auto verdict = subsystem->share->judgeAll(input, datastore_.running().root);
        if (verdict == ycontrol::Verdict::Yes) owners.push_back(subsystem);
        needsConfiguration |= verdict == ycontrol::Verdict::Unknown;
    }
    if (owners.empty()) {
        throw Error("operation-not-supported",
                    needsConfiguration
                        ? fmt::format("{} cannot run: the leaf that names the entry's owner is not "
                                      "in running",
                                      input.schema().name)
                        : "no sub-agent has registered " + input.schema().name)
            .at(model::pathOf(input));
    }
    for (const auto& owner : owners) {
        if (owner->isLive()) continue;
        throw Error("operation-failed", fmt::format("{} needs {}, which is {}", input.schema().name,
                                                    owner->id, nameOf(owner->state())))
            .at(model::pathOf(input));
    }
    return owners;
}

ycontrol::Body Caller::requestFor(const Client& client, const Node& input, bool withMarks) {
    const ycontrol::Caller caller{bus_.newTransactionId(), client.user, client.address};
    ycontrol::Any content;
    model::printXmlChildren(content.xml, input,
                            {.defaults = model::Defaults::ReportAll, .withMarks = withMarks});
    const auto& schema = input.schema();
    if (schema.depth == 1)
        return ycontrol::RpcRequest{caller, schema.module->name, schema.name, content};
    return ycontrol::ActionRequest{
        caller, schema.prefixedPath(), {ycontrol::keysXml(input)}, content};
}

Task<Standalone> Caller::callSubsystems(const Client& client, const Node& input,
                                        const model::Path& outputPath) {
    ycontrol::Body request;
    const bool withMarks = std::ranges::all_of(ownersOf(input), &Subsystem::isExtended);
    co_await slices_.run({}, [&] { request = requestFor(client, input, withMarks); });
    const auto owners = ownersOf(input);
    std::vector<Future<Answer>> asked;
    asked.reserve(owners.size());
    for (const auto& owner : owners) asked.push_back(bus_.ask(owner, request, input.schema().name));
    std::vector<Answer> answers;
    std::vector<Error> errors;
    std::vector<const model::Element*> outputs;
    std::vector<std::string> names;
    for (const auto& future : asked) {
        auto answer = co_await future;
        names.push_back(owners[answers.size()]->id);
        const auto& message = answer.message;
        if (const auto* rpc = message.as<ycontrol::RpcResponse>()) {
            outputs.push_back(rpc->output.element);
        } else if (const auto* action = message.as<ycontrol::ActionResponse>()) {
            outputs.push_back(action->output.element);
        } else if (answer.error || message.as<ycontrol::Ok>() == nullptr) {
            errors.push_back(answer.error.value_or(Error(
                "operation-failed",
                fmt::format("{} gave the wrong answer {}", names.back(), nameOf(message.body)))));
        }
        answers.push_back(std::move(answer));
    }
    if (!errors.empty()) throw Errors(std::move(errors));
    try {
        co_return co_await bind(outputPath, outputs);
    } catch (const Error& error) {
        for (const auto& owner : owners) Bus::reportInvalid(*owner, error);
        throw Error("operation-failed",
                    fmt::format("the output from {} does not fit the schema: {}",
                                base::join(names, ", "), error.message))
            .at(error.path);
    }
}

void Caller::requireExec(const Client& client, const model::Path& path) {
    const auto permissions = access_.of(client);
    if (permissions->isExempt()) return;
    Node root(datastore_.schema().root(), nullptr);
    const auto& operation = path.ensure(root);
    try {
        for (unsigned depth = 1; depth < path.steps.size(); ++depth)
            permissions->require(operation.ancestor(depth), Access::Read);
        permissions->require(operation, Access::Exec);
    } catch (const Error&) {
        ++access_.deniedOperations;
        audit_.record(client, "denied", path.text());
        throw;
    }
}

Task<Standalone> Caller::call(Client client, model::Path path, const model::Element* input) {
    path.requireComplete();
    requireExec(client, path);
    requireParent(path);
    const std::vector<const model::Element*> arguments(1, input);
    const auto checked = co_await bind(path, arguments);
    audit_.record(client, "call", path.text());
    const auto& schema = *path.target();
    path.steps.back().schema = schema.output;
    const auto local = builtins_.handlers.find(schema.path());
    if (local == builtins_.handlers.end())
        co_return co_await callSubsystems(client, *checked.node, path);

    const auto output = co_await local->second(client, *checked.node);
    Standalone result{std::make_unique<Node>(schema.module->schema->root(), nullptr), nullptr};
    result.node = &path.ensure(*result.root);
    co_await slices_.run({}, [&] {
        const auto document = model::Document::fromXml(
            base::xmlElement("output", output, schema.module->ns), model::noLimits);
        model::bindChildren(*result.node, document.root());
    });
    co_return result;
}

}  // namespace backplane::server
