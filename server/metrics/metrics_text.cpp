#include "server/metrics/metrics_text.hpp"

#include <fmt/core.h>

#include "base/escape.hpp"

namespace backplane::server {
namespace {

/// Label values are names and numbers, which need no escapes.
class Exposition {
public:
    Exposition& family(const char* name, const char* type, const char* help) {
        name_ = std::string("backplane_") + name;
        text += fmt::format("# HELP {0} {1}\n# TYPE {0} {2}\n", name_, help, type);
        return *this;
    }

    void sample(auto value, const std::string& labels = "", const char* suffix = "") {
        text += fmt::format("{}{}{} {}\n", name_, suffix, labels.empty() ? "" : "{" + labels + "}",
                            value);
    }

    void histogram(const Histogram& times, const std::string& labels = "") {
        const auto others = labels.empty() ? "" : labels + ",";
        for (std::size_t i = 0; i < Histogram::bounds.size(); ++i)
            sample(times.buckets.at(i), fmt::format("{}le=\"{}\"", others, Histogram::bounds.at(i)),
                   "_bucket");
        sample(times.count, others + "le=\"+Inf\"", "_bucket");
        sample(times.sum, labels, "_sum");
        sample(times.count, labels, "_count");
    }

    std::string text;

private:
    std::string name_;
};

/// A figure is shown to whoever may read it in the datastore.
using Readable = std::function<bool(const std::string& path)>;

void addSubsystems(Exposition& out, const std::vector<SubsystemPtr>& all, const Readable& canRead) {
    const auto label = [](const SubsystemPtr& subsystem) {
        return "subsystem=\"" + subsystem->id + '"';
    };
    const auto showing = [&](const char* leaf) {
        auto shown = all;
        std::erase_if(shown, [&](const SubsystemPtr& subsystem) {
            return !canRead(fmt::format("/backplane-subsystems:subsystems/subsystem[id={}]/{}",
                                        base::xpathLiteral(subsystem->id), leaf));
        });
        return shown;
    };
    out.family("subsystem_state", "gauge", "1 for the state that the sub-agent is in.");
    for (const auto& subsystem : showing("state")) {
        for (int state = 0; state <= int(SubsystemState::OutOfSync); ++state)
            out.sample(
                int(int(subsystem->state()) == state),
                fmt::format("{},state=\"{}\"", label(subsystem), nameOf(SubsystemState(state))));
    }
    const auto counter = [&](const char* name, const char* leaf, const char* help,
                             std::uint64_t Subsystem::*count) {
        out.family(name, "counter", help);
        for (const auto& subsystem : showing(leaf))
            out.sample((*subsystem).*count, label(subsystem));
    };
    counter("replays_total", "replays", "Replays that succeeded.", &Subsystem::replays);
    counter("timeouts_total", "timeouts", "Requests that the sub-agent did not answer in time.",
            &Subsystem::timeouts);
    counter("invalid_data_total", "invalid-data", "Values that did not fit the schema.",
            &Subsystem::invalidData);
    counter("dropped_notifications_total", "dropped-notifications",
            "Notifications that were dropped.", &Subsystem::droppedNotifications);
    out.family("phase_duration_seconds", "histogram",
               "A sub-agent's time for one phase, replays included.");
    for (const auto& subsystem : showing("id")) {
        std::size_t index = 0;
        for (const char* phase : {"validate", "apply", "commit"})
            out.histogram(subsystem->phaseTimes.at(index++),
                          fmt::format("{},phase=\"{}\"", label(subsystem), phase));
    }
}

void addPair(Exposition& out, const PairStatus& pair, const Readable& canRead) {
    const std::string top = "/backplane-redundancy:redundancy/";
    if (canRead(top + "role"))
        out.family("active", "gauge", "1 while this node takes writes.").sample(int(pair.isActive));
    if (canRead(top + "synchronized")) {
        out.family("synchronized", "gauge", "1 while both nodes hold every acknowledged commit.")
            .sample(int(pair.isSynchronized));
    }
    if (canRead(top + "epoch"))
        out.family("epoch", "gauge", "Rises each time that a node takes over.").sample(pair.epoch);
    out.family("node_state", "gauge", "1 for the state that the node is in, as this one sees it.");
    for (const auto& node : pair.nodes) {
        if (!base::isName(node.id) || !canRead(fmt::format("{}node[id='{}']/state", top, node.id)))
            continue;
        for (const char* state : {"active", "taking-over", "cut-off", "in-step", "catching-up",
                                  "waiting", "unreachable"})
            out.sample(int(node.state == state),
                       fmt::format(R"(node="{}",state="{}")", node.id, state));
    }
}

}  // namespace

std::string metricsText(const Metrics& metrics, const std::vector<SubsystemPtr>& subsystems,
                        const PairStatus& pair, const model::Schema& schema,
                        const Permissions& permissions) {
    const Readable canRead = [&](const std::string& path) {
        return permissions.isExempt() || permissions.canRead(model::Path::parse(schema, path));
    };
    Exposition out;
    if (canRead("/backplane-server:history/last-commit")) {
        out.family("commits_total", "counter", "Writes to running.");
        out.sample(metrics.commits.count, R"(result="committed")");
        out.sample(metrics.failedCommits, R"(result="failed")");
        out.family("commit_duration_seconds", "histogram",
                   "From the start of a transaction to its synced write.")
            .histogram(metrics.commits);
    }
    if (canRead("/ietf-netconf-monitoring:netconf-state/sessions"))
        out.family("netconf_sessions", "gauge", "Open NETCONF sessions.")
            .sample(metrics.openSessions);
    if (canRead("/ietf-netconf-monitoring:netconf-state/statistics/in-sessions")) {
        out.family("netconf_sessions_total", "counter", "NETCONF sessions that were opened.")
            .sample(metrics.sessions);
    }
    out.family("https_connections", "gauge", "Open HTTPS connections.")
        .sample(metrics.httpConnections);
    out.family("https_requests_total", "counter", "HTTPS requests, by status.");
    for (const auto& [status, count] : metrics.httpRequests)
        out.sample(count, fmt::format("code=\"{}\"", status));
    addSubsystems(out, subsystems, canRead);
    if (!pair.nodes.empty()) addPair(out, pair, canRead);
    return std::move(out.text);
}

}  // namespace backplane::server
