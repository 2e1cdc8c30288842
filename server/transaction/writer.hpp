#pragma once

#include "server/datastore/locks.hpp"
#include "server/transaction/card_lock.hpp"
#include "server/transaction/journal.hpp"

namespace backplane::server {

/// Runs writes: guarantee 1 of docs/architecture.md.
class Writer {
public:
    Writer(Runtime& runtime, const Options& options, Store& store, Datastore& datastore,
           Locks& locks, AccessControl& access, AuditLog& audit, Bus& bus, Journal& journal)
        : runtime_(runtime),
          options_(options),
          store_(store),
          datastore_(datastore),
          locks_(locks),
          access_(access),
          audit_(audit),
          bus_(bus),
          journal_(journal),
          cardLock_(runtime.loop, bus) {}

    /// Throws Errors that are fit for that client's eyes. `extras` are stored in one step with the
    /// commit, or without one if running stays as it is.
    Task<> write(Write request, Journal::Extras extras = {});
    /// Turns a commit or a check of a private candidate into one of its changes on running.
    Task<> putOnRunning(Write& request);
    /// Tells the private candidates how a confirmed commit has ended.
    void settlePrivateCommits(bool isUndone) { datastore_.settleBranches(isUndone); }

    /// A write to running that failed.
    struct Refusal {
        std::uint64_t number;
        base::Time time;
        Client client;
        std::string comment;
        std::set<std::string> subsystems;
        base::Error error;  ///< It is not redacted.
    };
    std::deque<Refusal> refusals;  ///< The last few.

private:
    class Transaction;

    static model::EditOptions optionsFor(const Edit& edit, const Permissions& permissions,
                                         std::vector<base::Error>& leftOut);
    Task<> editPrivately(const Write& request);
    void noteRefusal(const Write& request, const std::vector<base::Error>& errors);
    void requireWanted(const Write& request) const;
    Task<SubsystemPtr> attempt(const Write& request, const Journal::Extras& extras);

    Runtime& runtime_;
    const Options& options_;
    Store& store_;
    Datastore& datastore_;
    Locks& locks_;
    AccessControl& access_;
    AuditLog& audit_;
    Bus& bus_;
    Journal& journal_;
    CardLock cardLock_;
    std::size_t openBytes_ = 0;  ///< Of the edits of commits that are under way.
};

}  // namespace backplane::server
