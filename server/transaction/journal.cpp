#include "server/transaction/journal.hpp"

#include <fmt/core.h>
#include <malloc.h>

#include "base/escape.hpp"

namespace backplane::server {
namespace {

using base::xmlElement;
using base::xmlLeaf;

constexpr std::size_t smallCommitBytes = 16384;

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

Task<> Journal::append(Store::Record record, std::function<void(std::int64_t)> onStored) {
    const Future<std::exception_ptr> done(runtime_.loop);
    records_.push_back(std::move(record));
    waiters_.push_back({std::move(onStored), done});
    if (!std::exchange(isFlushing_, true)) runtime_.tasks.spawn(flush());
    const auto failure = co_await done;
    if (failure) std::rethrow_exception(failure);
}

Task<> Journal::flush() {
    while (!records_.empty()) {
        const auto records =
            std::make_shared<std::vector<Store::Record>>(std::exchange(records_, {}));
        const auto waiters = std::exchange(waiters_, {});
        auto id = store_.lastCommit();
        // Other open writes go on during the sync, and may share the next.
        bool isSmall = turns_.size() == 1;
        for (auto& [commit, items] : *records) {
            commit.id = ++id;
            isSmall &= commit.size() < smallCommitBytes && items.empty();
        }
        const auto written = runtime_.disk.run(
            [&store = store_, records] { store.writeCommits(*records); }, isSmall);
        const auto failure = co_await written;
        for (std::size_t i = 0; i < waiters.size(); ++i) {
            waiters[i].done.set(failure);
            if (failure) continue;
            store_.noteCommit((*records)[i].commit);
            waiters[i].onStored((*records)[i].commit.id);
        }
    }
    isFlushing_ = false;
    if (store_.wantsFold() && !std::exchange(isFolding_, true)) runtime_.tasks.spawn(fold());
}

Task<> Journal::fold() {
    // The client gets its reply first.
    co_await runtime_.tasks.sleep({});
    // Only work that runs alone can change the modules, or read old commits.
    const auto turn = co_await turns_.take(model::Footprint());
    std::string text;
    const auto base = store_.lastCommit();
    store_.beginFold();
    {
        const auto running = datastore_.snapshot();
        co_await runtime_.slices.run(running.view(), [&] { text = configText(*running.tree); });
    }
    store_.noteFold(text.size());
    const auto written =
        runtime_.disk.run([&store = store_, base, text = std::move(text)]() mutable {
            store.writeFold(std::move(text), base);
            // A fold follows large work, whose memory glibc would keep.
            ::malloc_trim(0);
        });
    const auto failure = co_await written;
    isFolding_ = false;
    if (failure) std::rethrow_exception(failure);
}

void Journal::publishChange(const Client& client, const char* datastore,
                            const std::vector<Touched>& touched) {
    auto content = client.changedBy() + xmlLeaf("datastore", datastore);
    for (const auto& [operation, path] : touched) {
        content += xmlElement(
            "edit", (path != "/" ? xmlLeaf("target", path) : "") + xmlLeaf("operation", operation));
    }
    const auto shows = [](const Permissions& permissions, const model::Node& node) {
        const auto* target = node.schema().name == "edit" ? node.child("target") : nullptr;
        return target == nullptr || permissions.canRead(model::Path::parse(
                                        *node.schema().module->schema, target->value()));
    };
    events_.publish("ietf-netconf-notifications", "netconf-config-change", std::move(content),
                    shows);
}

void Journal::announceCommit(const Client& client, std::int64_t id, const model::Delta& change,
                             const std::vector<Touched>& touched) {
    for (const auto& listener : builtins_.onCommit) listener(change);
    audit_.record(client, "commit", std::to_string(id), touched);
    publishChange(client, "running", touched);
}

void Journal::announceStartup(const Client& client) {
    audit_.record(client, "edit", "startup");
    publishChange(client, "startup", {{"replace", "/"}});
}

}  // namespace backplane::server
