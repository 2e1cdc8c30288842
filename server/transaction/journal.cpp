#include "server/transaction/journal.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "base/escape.hpp"
#include "base/log.hpp"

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

Task<bool> Journal::enqueue(Entry entry, Store::Items localItems) {
    const Future<Outcome> done(runtime_.loop);
    waiters_.push_back({std::move(entry), std::move(localItems), done});
    // The entry points into its caller, which therefore cannot give up from here on.
    [this]() noexcept {
        if (!std::exchange(isFlushing_, true)) runtime_.tasks.spawn(flush());
    }();
    const auto outcome = co_await done;
    if (outcome.failure) std::rethrow_exception(outcome.failure);
    co_return outcome.isSafe;
}

Task<bool> Journal::append(Entry entry) { return enqueue(std::move(entry), {}); }

Task<bool> Journal::put(Store::Items items) {
    return append({{}, [items = std::move(items)](Store::Record& record, std::int64_t) mutable {
                       record.items = std::move(items);
                   }});
}

Task<> Journal::putLocally(Store::Items items) {
    auto writing = enqueue({}, std::move(items));
    std::ignore = co_await writing;
}

Task<> Journal::putOrLog(Store::Items items) {
    const auto name = items.rbegin()->first;
    try {
        co_await putLocally(std::move(items));
    } catch (...) {
        log::error("{} will not outlive a restart: {}", name, currentErrors()[0].message);
    }
}

void Journal::note(Store::Items items) {
    const auto isStored = [this](const auto& item) {
        return store_.get(item.first) == item.second;
    };
    // A write that is under way may be about to change them.
    if (isFlushing_ || !std::ranges::all_of(items, isStored))
        runtime_.tasks.spawn(putOrLog(std::move(items)));
}

Task<> Journal::appendCopied(Store::Records records) {
    co_await store_.write(records);
    [&]() noexcept {
        for (const auto& record : *records) store_.note(record);
    }();
}

Journal::Batch Journal::nextBatch() noexcept {
    Batch batch;
    for (auto last = store_.lastCommit(); !waiters_.empty();) {
        auto& waiter = batch.waiters.emplace_back(std::move(waiters_.front()));
        waiters_.pop_front();
        auto& record = batch.records->emplace_back(Store::Record{std::move(waiter.entry.commit)});
        if (!waiter.localItems.empty()) {
            record.items = std::move(waiter.localItems);
            continue;
        }
        if (record.isCommit()) record.commit.id = last + 1;
        if (waiter.entry.extras) waiter.entry.extras(record, last);
        last = std::max(last, record.commit.id);
        if (record.isCommit() || !record.items.empty()) batch.isLocal = false;
        // The extras of later entries may depend on these items.
        if (!record.items.empty()) break;
    }
    return batch;
}

Task<Journal::Outcome> Journal::write(const Batch& batch) {
    const auto& records = *batch.records;
    Outcome outcome;
    const auto isEmpty = [](const Store::Record& record) {
        return !record.isCommit() && record.items.empty();
    };
    if (std::ranges::all_of(records, isEmpty)) co_return outcome;
    const bool isWhole = records.back().hasSnapshot();
    std::optional<std::uint64_t> ticket;
    try {
        if (standby != nullptr && !batch.isLocal) runtime_.requireActive(Client::server());
        // Both nodes sync an ordinary commit at the same time.
        if (standby != nullptr && !batch.isLocal && !isWhole) ticket = standby->send(records);
        auto& due = writeIsDue_.emplace(base::Clock::now());
        for (const auto& record : records) {
            due += std::chrono::microseconds(record.commit.size());
            for (const auto& [name, value] : record.items)
                due += std::chrono::microseconds(value ? value->size() : 0);
        }
        co_await store_.write(batch.records);
    } catch (...) {
        outcome.failure = std::current_exception();
    }
    writeIsDue_.reset();
    if (standby != nullptr && !outcome.failure) {
        if (batch.isLocal) standby->send(records);
        if (isWhole) ticket = standby->sendEverything();
    }
    if (ticket) outcome.isSafe = co_await standby->settle(*ticket, !outcome.failure);
    if (outcome.failure && !outcome.isSafe)
        outcome.failure = std::make_exception_ptr(outcomeUnknown());
    co_return outcome;
}

/// The file has the batch by now. A server that cannot follow it in memory must stop.
void Journal::finish(const Batch& batch, const Outcome& outcome) noexcept {
    for (std::size_t i = 0; i < batch.waiters.size(); ++i) {
        const auto& waiter = batch.waiters[i];
        const auto& record = (*batch.records)[i];
        waiter.done.set(outcome);
        if (outcome.failure) continue;
        store_.note(record);
        if (waiter.entry.onStored) waiter.entry.onStored(record.commit.id);
    }
}

Task<> Journal::flush() {
    while (!waiters_.empty()) {
        const auto batch = nextBatch();
        const auto outcome = co_await write(batch);
        finish(batch, outcome);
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
    try {
        // Work that runs alone may write a snapshot of its own, or need old commits.
        const auto turn = co_await turns_.take(model::Footprint());
        std::string text;
        const auto base = store_.lastCommit();
        store_.beginFold();
        {
            const auto running = datastore_.snapshot();
            co_await runtime_.slices.run(running.view(), [&] { text = configText(*running.tree); });
        }
        co_await store_.fold(std::move(text), base);
    } catch (...) {
        log::error("cannot fold the log into the snapshot: {}", currentErrors()[0].message);
    }
    isFolding_ = false;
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
