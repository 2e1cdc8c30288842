#include "server/cards/db_api.hpp"

#include "base/escape.hpp"
#include "base/log.hpp"
#include "model/tree/url_path.hpp"
#include "server/datastore/catalog.hpp"
#include "ycontrol/routing/card_write.hpp"

namespace backplane::server {
namespace {

using base::Error;
using model::Node;

constexpr std::size_t maxWaitingRequests = 256;
constexpr std::size_t maxCommentLength = 1024;

Client clientOf(const Subsystem& subsystem, bool isSystem) {
    return {.user = subsystem.id, .protocol = Protocol::Card, .isSystem = isSystem};
}

}  // namespace

void DbApi::take(const SubsystemPtr& subsystem, const ycontrol::Message& message) {
    auto& queue = waiting_[subsystem->peer.route];
    if (queue.size() == maxWaitingRequests) {
        throw Error(
            ErrorTag::ResourceDenied,
            fmt::format("a sub-agent may have {} open requests of db-api", maxWaitingRequests));
    }
    queue.push_back(message);
    if (queue.size() == 1) runtime_.tasks.spawn(work(subsystem, subsystem->peer.route));
}

Task<> DbApi::work(SubsystemPtr subsystem, std::string route) {
    const auto isThere = [&] { return subsystem->link && subsystem->peer.route == route; };
    for (auto& queue = waiting_[route]; !queue.empty() && isThere(); queue.pop_front()) {
        const auto& message = queue.front();
        ycontrol::Body body;
        try {
            body = co_await answer(subsystem, message);
        } catch (...) {
            const auto error = currentErrors()[0];
            log::debug("refused {} of {}: {}", nameOf(message.body), subsystem->id,
                       error.describe());
            body = ycontrol::toFailure(error, subsystem->isExtended);
        }
        if (isThere())
            subsystem->link->send(ycontrol::MessageType::ServerResponse, std::move(body),
                                  message.id, true);
    }
    waiting_.erase(route);
}

Task<ycontrol::Body> DbApi::answer(const SubsystemPtr& subsystem,
                                   const ycontrol::Message& message) {
    if (const auto* get = message.as<ycontrol::GetConfig>())
        co_return co_await read(*subsystem, *get);
    if (const auto* rpc = message.as<ycontrol::SubrpcRequest>())
        co_return co_await call(*subsystem, *rpc);
    if (const auto* edit = message.as<ycontrol::EditRequest>()) {
        co_await write(*subsystem, *edit);
    } else if (message.as<ycontrol::DbLockInit>() != nullptr) {
        for (const auto& other : bus_.all()) {
            if (other != subsystem && other->controlsLock && other->isConnected())
                throw Error(ErrorTag::InUse, other->id + " controls the lock already");
        }
        subsystem->controlsLock = true;
    } else if (message.as<ycontrol::DbRegister>() == nullptr) {
        throw Error(ErrorTag::OperationNotSupported,
                    fmt::format("the server does not take {}", nameOf(message.body)));
    }
    co_return ycontrol::Ok{};
}

Task<> DbApi::write(const Subsystem& subsystem, const ycontrol::EditRequest& request) {
    // Its own data would make the wrong store look like the right one.
    if (subsystem.next.isForeign)
        throw Error(ErrorTag::OperationFailed,
                    subsystem.id + " holds configuration from another store");
    EditRunning goal;
    if (request.patch && request.patch->comment.size() > maxCommentLength)
        throw Error(ErrorTag::TooBig, fmt::format("a comment may have {} bytes", maxCommentLength));
    if (request.patch) goal.comment = base::printable(request.patch->comment);
    std::vector<model::Path> paths;
    goal.edit.apply = [&](model::ChangeSet& changes, model::EditOptions options) {
        options.refusesAttributes = true;
        const auto share = subsystem.share;
        paths = ycontrol::applyCardWrite(changes, request, *share, options);
    };
    Write write{clientOf(subsystem, request.editType == "system"), std::move(goal)};
    if (request.skipSil) write.doneByCard = &paths;
    co_await writer_.write(std::move(write));
}

Task<ycontrol::Config> DbApi::read(const Subsystem& subsystem, const ycontrol::GetConfig& request) {
    const auto modules = datastore_.schemaPtr();
    const auto& schema = *modules;
    Read read{clientOf(subsystem, true)};
    if (request.withState) read.state = Read::State::Added;
    if (request.withDefaults) read.print.defaults = model::Defaults::ReportAll;
    read.print.visible = [share = subsystem.share](const Node& node) {
        return share->admits(node);
    };
    model::Prefixes prefixes{&schema};
    for (const auto& module : schema.modules()) {
        if (module.implemented) prefixes.declared.emplace(module.prefix, &module);
    }
    if (!request.filter.empty()) read.filter.xpath.emplace(request.filter, std::move(prefixes));
    ycontrol::Config config;
    Printer print = [&](const Node& root, const model::PrintOptions& options) {
        model::printXmlChildren(config.data.xml, root, options);
    };
    co_await reader_.read(std::move(read), std::move(print));
    co_return config;
}

Task<ycontrol::SubrpcResponse> DbApi::call(const Subsystem& subsystem,
                                           const ycontrol::SubrpcRequest& request) {
    const auto schema = datastore_.schemaPtr();
    const auto path = model::parseUrlPath(
        *schema, request.module.empty() ? request.name : request.module + ":" + request.name, {},
        model::Qualifiers::Optional);
    // The server's own would reach past the sub-agent's scopes.
    if (path.steps.size() != 1 || path.target()->kind != model::Kind::Operation ||
        isServerModule(path.target()->module->name))
        throw Error(ErrorTag::OperationNotSupported,
                    path.text() + " is no rpc that sub-agents serve");
    auto client = clientOf(subsystem, request.user.empty());
    if (!request.user.empty()) client.user = request.user;
    const auto output = co_await caller_.call(std::move(client), path, request.method.content());
    std::string content;
    model::printXmlChildren(content, *output.node, {.defaults = model::Defaults::ReportAll});
    const auto reply =
        base::xmlElement("rpc-reply", content.empty() ? "<ok/>" : content, model::netconfNs);
    co_return ycontrol::SubrpcResponse{path.target()->module->name, path.target()->name, {reply}};
}

}  // namespace backplane::server
