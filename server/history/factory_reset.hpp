#pragma once

#include "server/transaction/writer.hpp"

namespace backplane::server {

/// RFC 8808. One write takes running and startup to the factory default, clears the history, and
/// marks a wipe as due. The wipe then removes what is left outside the store's live data. The
/// server repeats a wipe that fails, also after a restart.
class FactoryReset {
public:
    FactoryReset(Runtime& runtime, const Options& options, Store& store, Datastore& datastore,
                 Locks& locks, AuditLog& audit, Events& events, Journal& journal, Writer& writer,
                 Builtins& builtins);

    /// Tries once to finish a reset, and goes on in the background if that fails.
    Task<> finishIfDue();
    /// Each node has its own mark, so a standby drops that of the other from all that it is sent.
    static void dropMarkFrom(Store::Items& copied);
    /// For the items of a whole copy that a standby is about to store. If the copy comes from after
    /// a reset that is news here, this marks a wipe as due in it, and returns true.
    bool markWipeFor(Store::Items& copied) const;

private:
    /// What a wipe has yet to do, in this order.
    enum class Step : std::uint8_t { EmptyAuditLog, ScrubFiles, DropMark, Done };

    Task<std::string> reset(Client client);
    Task<> clearStore(Write request, Store::Items items);
    Task<> finishOldReset();
    [[nodiscard]] bool hasOldResetToFinish() const;
    void beginWipe();
    Task<std::optional<base::Error>> startWipe();
    Task<> wipe();
    Task<> putMark(std::optional<std::string> mark);

    Runtime& runtime_;
    const Options& options_;
    Store& store_;
    Datastore& datastore_;
    Locks& locks_;
    AuditLog& audit_;
    Events& events_;
    Journal& journal_;
    Writer& writer_;
    Mutex wiping_{runtime_.loop};
    std::optional<std::string> wiped_;  ///< The last reset whose wipe has begun in this process.
    Step next_ = Step::Done;
};

}  // namespace backplane::server
