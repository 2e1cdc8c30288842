// Locks, and operations on sessions themselves.

#include <fmt/core.h>

#include "base/escape.hpp"
#include "server/netconf/rpc.hpp"

namespace backplane::server {
namespace {

using model::Error;

Target lockTarget(const Rpc& rpc) {
    return rpc.targetOf(rpc.choice("target", "running candidate startup datastore"));
}

std::uint32_t numberOf(const Rpc& rpc, std::string_view name) {
    std::ignore = rpc.need(name);
    return std::uint32_t(model::toNumber(rpc.value(name).value()).value());
}

/// The session that another's pending confirmed commit keeps out; see RFC 6241 section 7.5.
std::optional<std::uint32_t> confirmingRival(const Rpc& rpc) {
    const auto& pending = rpc.core.pendingCommit;
    if (!pending || pending->owner.sessionId == rpc.client.sessionId) return std::nullopt;
    return *pending->owner.hasLeft ? 0 : pending->owner.sessionId;
}

}  // namespace

Task<std::string> lock(Rpc& rpc) {
    auto& core = rpc.core;
    const auto target = lockTarget(rpc);
    const auto turn = co_await core.writing.lock();
    if (const auto rival = confirmingRival(rpc); rival && target == Target::Running)
        throw lockDenied("a confirmed commit of another session is pending", *rival);
    if (target == Target::Candidate && core.locks.holder(target) == 0 &&
        core.datastore.isCandidateModified()) {
        throw lockDenied("the candidate has changes; commit or discard them first", 0);
    }
    if (!*rpc.client.hasLeft) core.locks.lock(target, rpc.client.sessionId);
    co_return "";
}

Task<std::string> unlock(Rpc& rpc) {
    const auto target = lockTarget(rpc);
    const auto turn = co_await rpc.core.writing.lock();
    rpc.core.locks.unlock(target, rpc.client.sessionId);
    if (target == Target::Candidate) rpc.core.datastore.discardCandidate();
    co_return "";
}

// RFC 5717 section 2.4.1.
Task<std::string> partialLock(Rpc& rpc) {
    auto& core = rpc.core;
    std::ignore = rpc.need("select");
    const auto turn = co_await core.writing.lock();
    if (core.pendingCommit)
        throw Error("in-use", "a confirmed commit is pending").app("outstanding-confirmed-commit");
    const auto visible = core.access.of(rpc.client)->visible();
    const model::XPathContext context{&core.datastore.running().root, nullptr, visible,
                                      core.options.maxXPathSteps, true};
    model::NodeSet nodes;
    std::vector<std::string> selects;
    for (const auto& select : rpc.operation.children()) {
        const model::XPath xpath(std::string(model::trim(select.text)),
                                 model::Prefixes::at(core.schema(), &select));
        try {
            std::ranges::copy(xpath.select(context), std::back_inserter(nodes));
        } catch (Error& error) {
            if (error.tag == "invalid-value") error.appTag = "not-a-node-set";
            throw;
        }
        auto& text = selects.emplace_back("<select");
        for (const auto& [prefix, module] : xpath.prefixes().declared) {
            if (module != nullptr) model::appendXmlAttribute(text, "xmlns:" + prefix, module->ns);
        }
        model::appendXmlText(text += '>', xpath.text());
        text += "</select>";
    }
    if (nodes.empty())
        throw Error("operation-failed", "the selects match no node").app("no-matches");
    if (*rpc.client.hasLeft) co_return "";
    const auto& ns = rpc.schema->module->ns;
    auto body = model::xmlElement(
        "lock-id",
        std::to_string(core.locks.lockNodes(rpc.client.sessionId, std::move(selects), nodes)), ns);
    for (const auto* node : nodes) {
        const auto path = model::Path::of(*node).xml();
        model::appendXmlText(
            body += fmt::format("<locked-node xmlns=\"{}\"{}>", ns, path.declarations), path.text);
        body += "</locked-node>";
    }
    co_return body;
}

Task<std::string> partialUnlock(Rpc& rpc) {
    rpc.core.locks.unlockNodes(rpc.client.sessionId, numberOf(rpc, "lock-id"));
    co_return "";
}

Task<std::string> closeSession(Rpc& rpc) {
    rpc.session.afterReply = [&session = rpc.session] { session.end("closed"); };
    co_return "";
}

Task<std::string> killSession(Rpc& rpc) {
    const auto id = numberOf(rpc, "session-id");
    const auto& live = rpc.session.sessions.live;
    if (id == rpc.client.sessionId)
        throw badParameter("invalid-value", "session-id",
                           "a session cannot kill itself; use close-session");
    if (!live.contains(id))
        throw badParameter("invalid-value", "session-id",
                           fmt::format("there is no session {}", id));
    rpc.core.audit.record(rpc.client, "kill-session", std::to_string(id));
    live.at(id)->end("killed", rpc.client.sessionId);
    // What the session leaves to be undone has queued by now, and is over when this turn comes.
    const auto turn = co_await rpc.core.writing.lock();
    co_return "";
}

Task<std::string> getMySession(Rpc& rpc) {
    const auto& [indent, lineSize, withDefaults] = rpc.session.settings;
    const auto& ns = rpc.schema->module->ns;
    co_return model::xmlElement("indent", std::to_string(indent), ns) +
        model::xmlElement("linesize", std::to_string(lineSize), ns) +
        model::xmlElement("with-defaults", withDefaults, ns);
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
