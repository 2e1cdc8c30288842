#include "server/history/activity.hpp"

#include "base/escape.hpp"

namespace backplane::server {
namespace {

constexpr std::size_t maxMessageShown = 2000;

/// A message may quote what was written, such as a password that was too short.
bool mayShow(const base::Error& error, const model::Schema& schema,
             const Permissions& permissions) {
    if (error.path.empty()) return permissions.isExempt();
    const auto path = model::Path::resolve(schema, error.path);
    if (!path) return false;
    const auto* node = path->target();
    if (node == nullptr) return permissions.isExempt();
    return !(node->isTerminal() && node->holdsPassword) && permissions.readsAllAt(error.path);
}

std::string refusalXml(const Writer::Refusal& refusal, const model::Schema& schema,
                       const Permissions& permissions) {
    using base::xmlLeaf;
    auto out = xmlLeaf("number", std::to_string(refusal.number)) +
               xmlLeaf("time", base::formatTime(refusal.time)) +
               xmlLeaf("user", refusal.client.user) +
               xmlLeaf("protocol", nameOf(refusal.client.protocol)) +
               xmlLeaf("error-tag", nameOf(refusal.error.tag));
    if (!refusal.comment.empty()) out += xmlLeaf("comment", refusal.comment);
    for (const auto& id : refusal.subsystems) out += xmlLeaf("subsystem", id);
    if (mayShow(refusal.error, schema, permissions))
        out += xmlLeaf("error-message",
                       base::printable(refusal.error.describe().substr(0, maxMessageShown)));
    return base::xmlElement("refusal", out);
}

}  // namespace

void provideActivity(Builtins& builtins, Datastore& datastore, const Locks& locks,
                     AccessControl& access, const Writer& writer) {
    builtins.providers["/backplane-server:activity"] = [&](const model::Selection&,
                                                           const Client& client) {
        return (datastore.mayHaveUncommitted(client) ? "<uncommitted/>" : "") +
               locks.activityXml(client);
    };
    builtins.providers["/backplane-server:refusals"] = [&](const model::Selection&,
                                                           const Client& client) {
        const auto permissions = access.of(client);
        std::string out;
        // A rule that hides the history was meant for these too.
        if (!permissions->canRead(
                model::Path::parse(datastore.schema(), "/backplane-server:history/commit")))
            return out;
        out = base::xmlLeaf(
            "count", std::to_string(writer.refusals.empty() ? 0 : writer.refusals.back().number));
        for (const auto& refusal : writer.refusals)
            out += refusalXml(refusal, datastore.schema(), *permissions);
        return out;
    };
}

}  // namespace backplane::server
