// Locks, and operations on sessions themselves.

#include <fmt/core.h>

#include "base/escape.hpp"
#include "server/netconf/rpc.hpp"

namespace backplane::server {
namespace {

Target lockTarget(const Rpc& rpc) {
    return rpc.targetOf(rpc.choice("target", "running candidate startup datastore"));
}

std::uint32_t numberOf(const Rpc& rpc, std::string_view name) {
    std::ignore = rpc.need(name);
    return std::uint32_t(base::toNumber(rpc.value(name).value()).value());
}

}  // namespace

Task<std::string> lock(Rpc& rpc) {
    co_await rpc.sessionService.lock(rpc.client, lockTarget(rpc));
    co_return "";
}

Task<std::string> unlock(Rpc& rpc) {
    co_await rpc.sessionService.unlock(rpc.client, lockTarget(rpc));
    co_return "";
}

Task<std::string> partialLock(Rpc& rpc) {
    std::ignore = rpc.need("select");
    const auto made = co_await rpc.sessionService.lockNodes(rpc.client, &rpc.operation);
    const auto& ns = rpc.schema->module->ns;
    auto body = base::xmlElement("lock-id", std::to_string(made.id), ns);
    for (const auto& node : made.nodes) {
        const auto path = node.xml();
        base::appendXmlText(
            body += fmt::format("<locked-node xmlns=\"{}\"{}>", ns, path.declarations), path.text);
        body += "</locked-node>";
    }
    co_return body;
}

Task<std::string> partialUnlock(Rpc& rpc) {
    rpc.sessionService.unlockNodes(rpc.client, numberOf(rpc, "lock-id"));
    co_return "";
}

Task<std::string> closeSession(Rpc& rpc) {
    rpc.session.afterReply = [&session = rpc.session] { session.end("closed"); };
    co_return "";
}

Task<std::string> killSession(Rpc& rpc) {
    const auto id = numberOf(rpc, "session-id");
    const auto& live = rpc.session.sessions.live;
    if (id == rpc.session.id)
        throw badParameter(ErrorTag::InvalidValue, "session-id",
                           "a session cannot kill itself; use close-session");
    if (!live.contains(id))
        throw badParameter(ErrorTag::InvalidValue, "session-id",
                           fmt::format("there is no session {}", id));
    rpc.sessionService.record(rpc.client, "kill-session", std::to_string(id));
    live.at(id)->end("killed", rpc.session.id);
    co_await rpc.sessionService.awaitEarlierWrites();
    co_return "";
}

Task<std::string> getMySession(Rpc& rpc) {
    const auto& [indent, lineSize, withDefaults] = rpc.session.settings;
    const auto& ns = rpc.schema->module->ns;
    co_return base::xmlElement("indent", std::to_string(indent), ns) +
        base::xmlElement("linesize", std::to_string(lineSize), ns) +
        base::xmlElement("with-defaults", withDefaults, ns);
}

Task<std::string> setMySession(Rpc& rpc) {
    auto settings = rpc.session.settings;
    if (rpc.find("indent") != nullptr) settings.indent = numberOf(rpc, "indent");
    if (rpc.find("linesize") != nullptr) settings.lineSize = numberOf(rpc, "linesize");
    settings.withDefaults = rpc.value("with-defaults").value_or(settings.withDefaults);
    rpc.session.settings = settings;
    co_return "";
}

}  // namespace backplane::server
