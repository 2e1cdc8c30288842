#include "server/calls/caller.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "base/escape.hpp"
#include "base/log.hpp"
#include "model/tree/bind.hpp"

namespace backplane::server {
using base::Error;
using model::Node;
using Reach = model::Surroundings::Reach;

namespace {

Standalone emptyOutput(const model::Path& path) {
    Standalone result{std::make_unique<Node>(path.target()->ancestor(0), nullptr), nullptr};
    result.node = &path.ensure(*result.root);
    return result;
}

}  // namespace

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
    const auto hasCode = [&](const SubsystemPtr& subsystem) {
        return subsystem->share->operations.contains(&input.schema());
    };
    if (owners.empty() && (!okWithoutCode_ || std::ranges::any_of(bus_.all(), hasCode))) {
        throw Error(ErrorTag::OperationNotSupported,
                    needsConfiguration
                        ? fmt::format("{} cannot run: the leaf that names the entry's owner is not "
                                      "in running",
                                      input.schema().name)
                        : "no sub-agent has registered " + input.schema().name)
            .at(model::Path::of(input));
    }
    for (const auto& owner : owners) {
        if (owner->isLive()) continue;
        throw Error(ErrorTag::OperationFailed,
                    fmt::format("{} needs {}, which is {}", input.schema().name, owner->id,
                                nameOf(owner->state())))
            .at(model::Path::of(input));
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
    if (owners.empty()) co_return emptyOutput(outputPath);
    std::vector<Future<Answer>> asked;
    asked.reserve(owners.size());
    for (const auto& owner : owners) asked.push_back(bus_.ask(owner, request, input.schema().name));
    std::vector<Answer> answers;
    std::vector<Error> errors;
    std::vector<const model::Element*> outputs;
    for (const auto& future : asked) {
        auto answer = co_await future;
        const auto& message = answer.message;
        if (const auto* rpc = message.as<ycontrol::RpcResponse>()) {
            outputs.push_back(rpc->output.element);
        } else if (const auto* action = message.as<ycontrol::ActionResponse>()) {
            outputs.push_back(action->output.element);
        } else if (answer.error || message.as<ycontrol::Ok>() == nullptr) {
            errors.push_back(answer.error.value_or(
                Error(ErrorTag::OperationFailed,
                      fmt::format("{} gave the wrong answer {}", owners[answers.size()]->id,
                                  nameOf(message.body)))));
        }
        answers.push_back(std::move(answer));
    }
    if (!errors.empty()) throw Errors(std::move(errors));
    co_return co_await checkOutput(outputPath, outputs, owners);
}

/// The operation has run, so like an event its output is lost only for a fault of its own.
Task<Standalone> Caller::checkOutput(const model::Path& path, const Judge::Contents& outputs,
                                     const std::vector<SubsystemPtr>& owners) {
    std::optional<Misfit> misfit;
    try {
        if (path.target()->readsDatastore)
            co_return co_await judge_.check(path, outputs, Reach::References);
    } catch (const Misfit& error) {
        misfit = error;
    } catch (const Error& error) {
        log::debug("the output of {} could not be judged: {}", path.text(), error.message);
    }
    try {
        auto output = co_await judge_.check(path, outputs, Reach::Content);
        for (const auto& owner : misfit ? owners : std::vector<SubsystemPtr>())
            Bus::reportInvalid(*owner, *misfit,
                               "an output that was passed on, but does not fit operational");
        co_return output;
    } catch (const Misfit& error) {
        std::vector<std::string> names;
        for (const auto& owner : owners) {
            Bus::reportInvalid(*owner, error);
            names.push_back(owner->id);
        }
        throw Error(ErrorTag::OperationFailed,
                    fmt::format("the output from {} does not fit the schema: {}",
                                base::join(names, ", "), error.message))
            .at(error.path);
    }
}

void Caller::requireExec(const Client& client, const model::Path& path) {
    const auto permissions = access_.of(client);
    if (permissions->isExempt()) return;
    Node root(path.target()->ancestor(0), nullptr);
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

/// An absent owner is the better error than data that is missing for its absence, and one that is
/// being replayed is about to have its configuration.
Task<> Caller::awaitOwners(const model::Path& path) {
    Node root(path.target()->ancestor(0), nullptr);
    const auto& input = path.ensure(root);
    for (const auto& owner : ownersOf(input)) {
        while (owner->state() == SubsystemState::Replaying) co_await owner->changed.wait();
    }
    std::ignore = ownersOf(input);
}

Task<Standalone> Caller::checkInput(const Client& client, const model::Path& path,
                                    const model::Element* input) {
    const Judge::Contents arguments(1, input);
    try {
        const bool isLocal = builtins_.handlers.contains(path.target()->path());
        const auto parent = isLocal ? std::nullopt : judge_.unconfiguredParent(path);
        if (!isLocal && (parent || path.target()->readsDatastore)) {
            std::ignore = co_await judge_.check(path, arguments, Reach::Content);
            co_await awaitOwners(path);
        }
        if (parent) co_await judge_.requireReported(*parent);
        co_return co_await judge_.check(path, arguments, Reach::References);
    } catch (Error& error) {
        // The reads for it were the server's own.
        access_.of(client)->redact(error);
        throw;
    }
}

Task<Standalone> Caller::call(Client client, model::Path path, const model::Element* input) {
    const auto modules = model::schemaOf(*path.target());
    path.requireComplete();
    if (modules != datastore_.schemaPtr()) throw modulesChanged();
    requireExec(client, path);
    const auto checked = co_await checkInput(client, path, input);
    if (modules != datastore_.schemaPtr()) throw modulesChanged();
    audit_.record(client, "call", path.text());
    const auto& schema = *path.target();
    path.steps.back().schema = schema.output;
    const auto local = builtins_.handlers.find(schema.path());
    if (local == builtins_.handlers.end())
        co_return co_await callSubsystems(client, *checked.node, path);

    const auto output = co_await local->second(client, *checked.node);
    auto result = emptyOutput(path);
    co_await slices_.run({}, [&] {
        const auto document = model::Document::fromXml(
            base::xmlElement("output", output, schema.module->ns), model::noLimits);
        model::bindChildren(*result.node, document.root());
    });
    co_return result;
}

}  // namespace backplane::server
