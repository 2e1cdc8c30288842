#include "server/history/factory_reset.hpp"

#include "base/log.hpp"
#include "server/datastore/stored_states.hpp"
#include "server/runtime/chore.hpp"

namespace backplane::server {
namespace {

/// A random name for the last reset. Earlier releases stored `due` here until they had cleared the
/// history.
constexpr const char* resetItem = "reset";
constexpr const char* wipeItem = "wipe";
constexpr const char* dueMark = "due";
/// The logs have been emptied, and what they have gained since must stay.
constexpr const char* filesMark = "files";
constexpr const char* resetOperation = "/ietf-factory-default:factory-reset";

}  // namespace

FactoryReset::FactoryReset(Runtime& runtime, const Options& options, Store& store,
                           Datastore& datastore, Locks& locks, AuditLog& audit, Events& events,
                           Journal& journal, Writer& writer, Builtins& builtins)
    : runtime_(runtime),
      options_(options),
      store_(store),
      datastore_(datastore),
      locks_(locks),
      audit_(audit),
      events_(events),
      journal_(journal),
      writer_(writer) {
    builtins.handlers[resetOperation] = [this](const Client& client, const model::Node&) {
        return reset(client);
    };
}

/// Runs the write so that nothing from before it stays in the store.
Task<> FactoryReset::clearStore(Write request, Store::Items items) {
    std::string snapshot;
    request.isAlone = true;
    request.precondition = [&](const model::Node&) {
        for (const auto target : datastoresOf(options_)) {
            if (!request.client.isServer()) locks_.requireWritable(target, request.client);
        }
        if (locks_.pendingCommit)
            throw base::Error(ErrorTag::InUse, "a confirmed commit is pending");
    };
    request.inspect = [&](const model::Tree& proposed) { snapshot = configText(proposed); };
    request.onSuccess = [this, given = std::move(request.onSuccess)] {
        datastore_.discardCandidate();
        datastore_.dropBranches();
        datastore_.touch(Target::Startup);
        beginWipe();
        if (given) given();
    };
    Journal::Extras extras = [&](Store::Record& record, std::int64_t last) {
        record.items = items;
        if (auto startup = record.items.find(Store::startupItem);
            startup != record.items.end() && options_.withStartup)
            startup->second = snapshot;
        record.items[Store::legacyItem] = std::nullopt;
        // Cards may offer their first configuration again.
        for (const auto& [module, card] : store_.getAll(Store::seededPrefix))
            record.items[Store::seededPrefix + module] = std::nullopt;
        record.items[Store::lineageItem] = base::randomToken();
        record.items[resetItem] = base::randomToken();
        record.items[wipeItem] = dueMark;
        record.setSnapshot(std::move(snapshot), last);
        record.clearsHistory = true;
    };
    co_await writer_.write(request, std::move(extras));
}

Task<std::string> FactoryReset::reset(Client client) {
    // The right to reset stands for the right to write all that this changes.
    client.isSystem = true;
    const Edit edit{[&](model::ChangeSet& changes, const model::EditOptions& options) {
        const auto& schema = changes.tree().schema;
        const auto config =
            configText(*factoryTree(options_, schema, validatorFor(store_, *schema)));
        editTo(config).apply(changes, options);
    }};
    Write request{client, EditRunning{edit, "factory reset"}};
    // A write in between would lose its line in the audit log.
    std::shared_ptr<void> writesBarred;
    request.onSuccess = [&] {
        locks_.isResetting = true;
        writesBarred = {this, [this](void*) { locks_.isResetting = false; }};
    };
    Store::Items items;
    items[Store::startupItem] = std::nullopt;
    std::exception_ptr unknownOutcome;
    try {
        co_await clearStore(std::move(request), std::move(items));
    } catch (...) {
        if (!writesBarred) throw;
        unknownOutcome = std::current_exception();
    }
    const auto failure = co_await startWipe();
    audit_.record(client, "call", resetOperation);
    if (unknownOutcome) std::rethrow_exception(unknownOutcome);
    if (!failure || next_ >= Step::DropMark) co_return "";
    throw base::Error(
        ErrorTag::OperationFailed,
        fmt::format("the configuration was reset and the history cleared, but old data is still on "
                    "the disk: {}; the server keeps trying to wipe it",
                    failure->message))
        .because(ErrorCause::Unfinished);
}

void FactoryReset::beginWipe() {
    writer_.refusals.clear();
    events_.clearLog();
    wiped_ = store_.get(resetItem);
    next_ = Step::EmptyAuditLog;
}

Task<std::optional<base::Error>> FactoryReset::startWipe() {
    return startChore(runtime_, {"finish the factory reset", [this] { return next_ != Step::Done; },
                                 [this] { return wipe(); }});
}

Task<> FactoryReset::putMark(std::optional<std::string> mark) {
    return journal_.putLocally({{wipeItem, std::move(mark)}});
}

/// Another reset may begin at any step, and then starts the steps anew.
Task<> FactoryReset::wipe() {
    const auto turn = co_await wiping_.lock();
    if (next_ == Step::EmptyAuditLog) {
        audit_.empty();
        next_ = Step::ScrubFiles;
    }
    if (next_ == Step::ScrubFiles) {
        try {
            if (store_.get(wipeItem) == dueMark) co_await putMark(filesMark);
        } catch (const base::Error& error) {
            // The shredding may make room.
            log::debug("a restart would empty the audit log again: {}", error.message);
        }
        std::function<void()> shred = [file = audit_.file()] {
            AuditLog::shredRotatedCopies(file);
        };
        co_await runtime_.disk.perform(std::move(shred));
        co_await journal_.scrub();
        if (next_ != Step::ScrubFiles) co_return;
        log::warning("a factory reset has wiped the history, the saved copies and the logs");
        next_ = Step::DropMark;
    }
    if (next_ != Step::DropMark) co_return;
    co_await putMark(std::nullopt);
    if (next_ == Step::DropMark) next_ = Step::Done;
}

bool FactoryReset::hasOldResetToFinish() const {
    if (store_.get(resetItem) != dueMark) return false;
    try {
        runtime_.requireActive(Client::server());
    } catch (const base::Error&) {
        return false;
    }
    return true;
}

Task<> FactoryReset::finishOldReset() {
    Write request{Client::server(), EditRunning{Edit::nothing()}};
    co_await clearStore(std::move(request), Store::Items());
    std::ignore = co_await startWipe();
}

Task<> FactoryReset::finishIfDue() {
    if (const auto mark = store_.get(wipeItem)) {
        if (wiped_ != store_.get(resetItem)) beginWipe();
        if (mark == filesMark && next_ == Step::EmptyAuditLog) next_ = Step::ScrubFiles;
        std::ignore = co_await startWipe();
    }
    Chore chore{"finish the factory reset", [this] { return hasOldResetToFinish(); },
                [this] { return finishOldReset(); }};
    std::ignore = co_await startChore(runtime_, std::move(chore));
}

void FactoryReset::dropMarkFrom(Store::Items& copied) { copied.erase(wipeItem); }

bool FactoryReset::markWipeFor(Store::Items& copied) const {
    const auto reset = copied.find(resetItem);
    const bool isNews =
        reset != copied.end() && reset->second != dueMark && reset->second != store_.get(resetItem);
    if (const auto mark = isNews ? dueMark : store_.get(wipeItem)) copied[wipeItem] = mark;
    return isNews;
}

}  // namespace backplane::server
