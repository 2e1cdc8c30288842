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
               xmlLeaf("user", request.client.user) +
               xmlLeaf("protocol", nameOf(request.client.protocol)) +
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

Task<bool> Journal::append(Store::Record record, std::function<void(std::int64_t)> onStored) {
    const Future<Outcome> done(runtime_.loop);
    records_.push_back(std::move(record));
    waiters_.push_back({std::move(onStored), done});
    if (!std::exchange(isFlushing_, true)) runtime_.tasks.spawn(flush());
    const auto outcome = co_await done;
    if (outcome.failure) std::rethrow_exception(outcome.failure);
    co_return outcome.isSafe;
}

Task<bool> Journal::put(Store::Items items) {
    return append({{}, std::move(items)}, [](std::int64_t) {});
}

void Journal::note(Store::Items items) {
    const Store::Record record{{}, std::move(items)};
    store_.put(record.items);
    if (standby != nullptr) standby->send({&record, 1});
}

Task<bool> Journal::share() {
    if (standby == nullptr) co_return true;
    co_return co_await standby->settle(standby->sendEverything(), true);
}

/// Both nodes sync at the same time.
Task<Journal::Outcome> Journal::write(std::shared_ptr<const std::vector<Store::Record>> records,
                                      bool isSmall) {
    Outcome outcome;
    std::uint64_t ticket = 0;
    try {
        if (standby != nullptr) runtime_.requireActive(Client::server());
        if (standby != nullptr) ticket = standby->send(*records);
    } catch (...) {
        outcome.failure = std::current_exception();
        co_return outcome;
    }
    auto& due = writeIsDue_.emplace(base::Clock::now());
    for (const auto& record : *records) due += std::chrono::microseconds(record.commit.size());
    const auto written =
        runtime_.disk.run([&store = store_, records] { store.writeRecords(*records); }, isSmall);
    outcome.failure = co_await written;
    writeIsDue_.reset();
    if (standby != nullptr) outcome.isSafe = co_await standby->settle(ticket, !outcome.failure);
    if (outcome.failure && !outcome.isSafe)
        outcome.failure = std::make_exception_ptr(outcomeUnknown());
    co_return outcome;
}

Task<> Journal::flush() {
    while (!records_.empty()) {
        const auto records =
            std::make_shared<std::vector<Store::Record>>(std::exchange(records_, {}));
        const auto waiters = std::exchange(waiters_, {});
        auto id = store_.lastCommit();
        // Other open writes go on during the sync, and may share the next.
        bool isSmall = turns_.size() == 1;
        for (auto& record : *records) {
            if (record.isCommit()) record.commit.id = ++id;
            isSmall &= record.commit.size() < smallCommitBytes && record.items.empty();
        }
        const auto outcome = co_await write(records, isSmall);
        for (std::size_t i = 0; i < waiters.size(); ++i) {
            waiters[i].done.set(outcome);
            if (outcome.failure) continue;
            store_.noteRecord((*records)[i]);
            waiters[i].onStored((*records)[i].commit.id);
        }
    }
    isFlushing_ = false;
    foldIfDue();
}

void Journal::foldIfDue() {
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

void Journal::announceCopied(const model::Delta& change, const std::vector<Touched>& touched) {
    for (const auto& listener : builtins_.onCommit) listener(change);
    if (!change.empty()) publishChange(Client::server(), "running", touched);
}

void Journal::announceStartup(const Client& client) {
    audit_.record(client, "edit", "startup");
    publishChange(client, "startup", {{"replace", "/"}});
}

}  // namespace backplane::server
