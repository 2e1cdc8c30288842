// What a shell's session holds: its place, its locks and its candidate.

#include "cli/commands/activity.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "base/escape.hpp"
#include "base/text.hpp"
#include "cli/commands/operations.hpp"
#include "cli/input/phrase.hpp"

namespace backplane::cli {
namespace {

/// The keyword of that command for which the first word stands.
std::string firstKeyword(const char* command, const Invocation& given) {
    return keywordFor(given.words[0], commandNamed(command).keywords);
}

std::string lockRequest(const char* operation, const std::string& datastore) {
    return base::xmlElement(operation, "<target><" + datastore + "/></target>");
}

void moveTo(Server& server, const model::Path& path) {
    server.shell.value().place = path.steps.empty() ? "" : path.text();
}

}  // namespace

std::string activityPath(Server& server) {
    return server.has("activity") ? "/backplane-server:activity/*" : "";
}

Words describeActivity(const model::Node& root) {
    const auto* activity = root.child("activity");
    Words parts;
    if (activity == nullptr) return parts;
    if (activity->child("uncommitted") != nullptr) parts.emplace_back("uncommitted changes");
    for (const auto& lock : entriesOf(activity, "lock")) {
        parts.push_back(fmt::format(
            "{} locked{} by {}", lock.key(0), lock.child("partial") != nullptr ? " in part" : "",
            lock.child("own") != nullptr ? "you" : "session " + lock.childValue("session-id")));
    }
    if (const auto* pending = activity->child("confirmed-commit")) {
        parts.push_back(fmt::format("commit of {} undone in {} s unless confirmed",
                                    pending->childValue("user"),
                                    pending->childValue("seconds-left")));
    }
    return parts;
}

void editAt(Server& server, const Invocation& given) {
    const auto phrase = readPlace(server.schema(), placeOf(server), given.words, true);
    const auto& path = phrase.paths[0];
    if (phrase.paths.size() > 1 || !phrase.rest.empty())
        throw Failure(BadUsage, "edit takes one place");
    if (!path.steps.empty()) requireInstance(path);
    if (!path.steps.empty() && (path.target()->isTerminal() || !path.target()->isData()))
        throw Failure(BadUsage, path.target()->name + " is no container or list entry");
    moveTo(server, path);
}

void up(Server& server, const Invocation& given) {
    auto levels = given.words.empty() ? 1 : base::toNumber(given.words[0]).value_or(0);
    if (levels == 0) throw Failure(BadUsage, "usage: up [N]");
    auto path = placeOf(server);
    for (; levels > 0 && !path.steps.empty(); --levels) path.steps.pop_back();
    moveTo(server, path);
}

void top(Server& server, const Invocation& /*given*/) { moveTo(server, {}); }

void configure(Server& server, const Invocation& given) {
    if (given.words.empty())
        return hint(
            "set and delete work at any time. For a candidate of your own: configure private");
    const bool isPrivate = firstKeyword("configure", given) == "private";
    if (isPrivate == server.address.isPrivate) return;
    const auto root = server.has("activity") ? server.read(activityPath(server)) : nullptr;
    const auto* activity = root ? root->child("activity") : nullptr;
    for (const auto& lock : entriesOf(activity, "lock")) {
        if (lock.child("own") != nullptr)
            throw Failure(Refused, "that takes a new session, so unlock first");
    }
    if (!isPrivate && activity != nullptr && activity->child("uncommitted") != nullptr)
        throw Failure(Refused, "the private candidate has changes; commit or discard them first");
    server.usePrivateCandidate(isPrivate);
}

void update(Server& server, const Invocation& given) {
    if (!server.address.isPrivate)
        throw Failure(BadUsage, "update is for a private candidate; see configure private");
    const auto mode =
        given.words.empty() ? "" : base::xmlLeaf("resolution-mode", firstKeyword("update", given));
    server.ask(base::xmlElement("update", mode, privateCandidateNs), "updating");
}

void lock(Server& server, const Invocation& given) {
    if (!given.words.empty())
        return void(server.ask(lockRequest("lock", firstKeyword("lock", given))));
    server.ask(lockRequest("lock", "running"));
    try {
        server.ask(lockRequest("lock", "candidate"));
    } catch (const Failure& failure) {
        if (failure.status == Refused) server.ask(lockRequest("unlock", "running"));
        throw;
    }
}

void unlock(Server& server, const Invocation& given) {
    const auto named = given.words.empty() ? "" : firstKeyword("unlock", given);
    if (!server.has("activity")) {
        for (const auto& datastore : named.empty() ? Words{"candidate", "running"} : Words{named})
            server.ask(lockRequest("unlock", datastore));
        return;
    }
    const auto root = server.read(activityPath(server));
    const auto* activity = root->child("activity");
    Words held;
    for (const auto& one : entriesOf(activity, "lock")) {
        if (one.child("own") != nullptr && one.child("partial") == nullptr &&
            (named.empty() || one.key(0) == named))
            held.emplace_back(one.key(0));
    }
    if (held.empty()) held.push_back(named.empty() ? "running" : named);
    // RFC 6241 section 8.3.5.2.
    if (std::ranges::count(held, "candidate") != 0 && activity != nullptr &&
        activity->child("uncommitted") != nullptr)
        throw Failure(
            Refused,
            "the candidate's changes would go with its lock; commit or discard them first");
    for (const auto& datastore : held) server.ask(lockRequest("unlock", datastore));
}

}  // namespace backplane::cli
