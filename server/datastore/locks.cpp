#include "server/datastore/locks.hpp"

#include <fmt/core.h>

#include "base/escape.hpp"
#include "server/telemetry/scope.hpp"

namespace backplane::server {
namespace {

using base::Error;
using base::xmlLeaf;

constexpr std::size_t maxPartialLocks = 1024;
constexpr std::size_t maxLockedNodes = 10'000;

}  // namespace

Error lockDenied(const std::string& message, SessionId session) {
    return Error(ErrorTag::LockDenied, message)
        .layer("protocol")
        .with("session-id", std::to_string(session));
}

std::set<std::uint32_t> Locks::holders() const {
    std::set<std::uint32_t> sessions;
    for (const auto& [target, lock] : global_) sessions.insert(lock.session);
    for (const auto& [id, lock] : partial_) sessions.insert(lock.session);
    return sessions;
}

std::optional<SessionId> Locks::holder(Target target) const {
    const auto found = global_.find(target);
    return found != global_.end() ? std::optional(found->second.session) : std::nullopt;
}

Task<> Locks::awaitWritesBeforeLock(const Client& client, Target source,
                                    const model::Schema& schema, const Filter& filter) {
    // What the candidate has not changed, it shows as running has it.
    const auto locked = source == Target::Candidate ? Target::Running : source;
    if (!isHeldBy(locked, client)) co_return;
    const auto pinned = schema.shared_from_this();
    const telemetry::Scope scope(schema, filter);
    OpenWrites::Test isRead = [&](const OpenWrite& write) {
        return locked == Target::Startup ? write.changesStartup : scope.touches(write.regions);
    };
    co_await openWrites.outlast(std::move(isRead));
}

void Locks::lock(Target target, SessionId session) {
    if (const auto owner = holder(target))
        throw lockDenied(fmt::format("{} is locked by session {}", nameOf(target), *owner), *owner);
    if (target == Target::Running && !partial_.empty()) {
        const auto other = partial_.begin()->second.session;
        throw lockDenied(fmt::format("session {} holds a partial lock on running", other), other);
    }
    global_.emplace(target, Lock{session});
}

void Locks::unlock(Target target, SessionId session) {
    const auto owner = holder(target);
    if (!owner)
        throw Error(ErrorTag::OperationFailed, fmt::format("{} is not locked", nameOf(target)))
            .layer("protocol");
    if (owner != session)
        throw lockDenied(fmt::format("{} is locked by session {}, which alone can unlock it",
                                     nameOf(target), *owner),
                         *owner);
    global_.erase(target);
}

std::optional<SessionId> Locks::rival(const model::Node& node, std::optional<SessionId> session,
                                      bool below) const {
    const auto inside = model::pathOf(node) + "/";
    for (const auto& [id, lock] : partial_) {
        if (lock.session == session) continue;
        const auto next = lock.nodes.lower_bound(node.parent() != nullptr ? inside : "/");
        if (below && next != lock.nodes.end() &&
            (node.parent() == nullptr || next->first.starts_with(inside)))
            return lock.session;
        for (const auto* at = &node; at != nullptr; at = at->parent()) {
            if (lock.nodes.contains(model::pathOf(*at))) return lock.session;
        }
    }
    return std::nullopt;
}

std::uint32_t Locks::lockNodes(SessionId session, std::vector<std::string> selects,
                               const model::NodeSet& nodes) {
    if (const auto owner = holder(Target::Running))
        throw lockDenied(fmt::format("running is locked by session {}", *owner), *owner);
    if (partial_.size() >= maxPartialLocks || nodes.size() > maxLockedNodes) {
        throw Error(ErrorTag::ResourceDenied,
                    fmt::format("there can be {} partial locks of {} nodes each", maxPartialLocks,
                                maxLockedNodes));
    }
    Lock lock{session, base::now(), std::move(selects)};
    for (const auto* node : nodes) {
        if (const auto owner = rival(*node, session, true)) {
            throw lockDenied(fmt::format("session {} holds a partial lock there", *owner), *owner)
                .at(model::Path::of(*node));
        }
        lock.nodes.emplace(model::pathOf(*node), model::Path::of(*node));
    }
    partial_.emplace(++lastId_, std::move(lock));
    return lastId_;
}

void Locks::unlockNodes(SessionId session, std::uint32_t id) {
    const auto found = partial_.find(id);
    if (found == partial_.end() || found->second.session != session) {
        throw Error(ErrorTag::InvalidValue,
                    fmt::format("this session holds no partial lock {}", id));
    }
    partial_.erase(found);
}

void Locks::release(SessionId session) {
    const auto isHeld = [&](const auto& entry) { return entry.second.session == session; };
    std::erase_if(global_, isHeld);
    std::erase_if(partial_, isHeld);
}

void Locks::requireWritable(Target target, const Client& client) const {
    const auto owner = holder(target);
    if (!owner || owner == client.session) return;
    throw Error(ErrorTag::InUse, fmt::format("{} is locked by session {}", nameOf(target), *owner))
        .layer("protocol")
        .with("session-id", std::to_string(*owner));
}

void Locks::requireWritable(const model::Delta& change, const Client& client) const {
    if (partial_.empty()) return;
    for (const auto& child : change.children) {
        base::breathe();
        const auto owner = child.empty() || child.moved
                               ? rival(child.node(), client.session, child.after == nullptr)
                               : std::nullopt;
        if (owner) {
            throw Error(ErrorTag::InUse,
                        fmt::format("session {} holds a partial lock there", *owner))
                .app("locked")
                .at(model::Path::of(child.node()))
                .with("session-id", std::to_string(*owner));
        }
        requireWritable(child, client);
    }
}

void Locks::prune(const model::Tree& running) {
    for (auto& [id, lock] : partial_) {
        std::erase_if(lock.nodes, [&](const auto& entry) {
            return entry.second.find(running.root) == nullptr;
        });
    }
}

std::string Locks::activityXml(const Client& client) const {
    std::map<std::pair<Target, std::uint32_t>, bool> isPartial;
    for (const auto& [id, lock] : partial_) isPartial[{Target::Running, lock.session}] = true;
    for (const auto& [target, lock] : global_) isPartial[{target, lock.session}] = false;
    std::string out;
    for (const auto& [held, partial] : isPartial) {
        out += base::xmlElement("lock", xmlLeaf("datastore", nameOf(held.first)) +
                                            xmlLeaf("session-id", std::to_string(held.second)) +
                                            (partial ? "<partial/>" : "") +
                                            (held.second == client.session ? "<own/>" : ""));
    }
    if (!pendingCommit) return out;
    const auto left =
        std::chrono::ceil<std::chrono::seconds>(pendingCommit->due - base::Clock::now());
    return out + base::xmlElement("confirmed-commit",
                                  xmlLeaf("user", pendingCommit->owner.user) +
                                      xmlLeaf("seconds-left", std::to_string(std::max<std::int64_t>(
                                                                  left.count(), 0))));
}

std::string Locks::xml(Target target, const Permissions& permissions) const {
    const auto common = [](const Lock& lock) {
        return xmlLeaf("locked-by-session", std::to_string(lock.session)) +
               xmlLeaf("locked-time", base::formatTime(lock.since));
    };
    std::string out;
    if (const auto found = global_.find(target); found != global_.end())
        out = base::xmlElement("global-lock", common(found->second));
    for (const auto& [id, lock] : partial_) {
        if (target != Target::Running) break;
        auto content = xmlLeaf("lock-id", std::to_string(id)) + common(lock);
        bool readsAll = true;
        for (const auto& [text, path] : lock.nodes) {
            const bool isShown = permissions.canRead(path);
            if (isShown) content += xmlLeaf("locked-node", text);
            readsAll &= isShown;
        }
        if (readsAll) content += base::join(lock.selects, "");
        out += base::xmlElement("partial-lock", content);
    }
    return out.empty() ? out : base::xmlElement("locks", out);
}

}  // namespace backplane::server
