#include "server/transaction/journal.hpp"

#include <fmt/core.h>

#include "base/escape.hpp"

namespace backplane::server {
namespace {

using base::xmlElement;
using base::xmlLeaf;

std::string microseconds(const char* name, base::Duration duration) {
    return fmt::format("<{0}>{1}</{0}>", name,
                       std::chrono::duration_cast<std::chrono::microseconds>(duration).count());
}

}  // namespace

std::string describeCommit(const Write& request, const Phases& phases,
                           const std::vector<SubsystemPtr>& absent, base::Duration took) {
    auto out = xmlLeaf("time", base::formatTime(base::now())) +
               xmlLeaf("user", request.client.user) + xmlLeaf("protocol", request.client.protocol) +
               xmlLeaf("transaction-id", phases.id()) + microseconds("duration", took);
    if (const auto comment = request.comment(); !comment.empty())
        out += xmlLeaf("comment", comment);
    for (const auto& member : phases.members()) {
        out += xmlElement("subsystem", xmlLeaf("id", member.subsystem->id) +
                                           microseconds("validate", member.took[0]) +
                                           microseconds("apply", member.took[1]) +
                                           microseconds("commit", member.took[2]));
    }
    for (const auto& subsystem : absent)
        out += xmlElement("subsystem", xmlLeaf("id", subsystem->id) + "<absent/>");
    return out;
}

Task<> Journal::fold() {
    // The client gets its reply first.
    co_await runtime_.tasks.sleep({});
    if (store_.wantsFold()) store_.fold(configText(datastore_.running()));
}

void Journal::publishChange(const Client& client, const char* datastore,
                            const std::vector<Touched>& touched) {
    auto content = client.changedBy() + xmlLeaf("datastore", datastore);
    for (const auto& [operation, path] : touched) {
        content += xmlElement(
            "edit", (path != "/" ? xmlLeaf("target", path) : "") + xmlLeaf("operation", operation));
    }
    events_.publish("ietf-netconf-notifications", "netconf-config-change", std::move(content));
}

void Journal::announceCommit(const Client& client, std::int64_t id,
                             const std::vector<Touched>& touched) {
    audit_.record(client, "commit", std::to_string(id), touched);
    publishChange(client, "running", touched);
    if (store_.wantsFold()) runtime_.tasks.spawn(fold());
}

void Journal::announceStartup(const Client& client) {
    audit_.record(client, "edit", "startup");
    publishChange(client, "startup", {{"replace", "/"}});
}

}  // namespace backplane::server
