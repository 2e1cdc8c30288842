#pragma once

#include "server/transaction/writer.hpp"

namespace backplane::server {

/// <commit> with its confirmed form, RFC 6241 section 8.4.
class ConfirmedCommits {
public:
    ConfirmedCommits(Runtime& runtime, Store& store, Locks& locks, Bus& bus, Events& events,
                     Journal& journal, Writer& writer, Builtins& builtins);

    /// Takes any write of a client, whichever candidate that uses.
    Task<> write(Write request);
    Task<> cancel(Client client, std::optional<std::string> persistId);
    /// Takes running back if the client owns a pending commit that does not persist.
    void abandon(const Client& client);

    /// The time of the stored terms runs from now.
    void noteTerms() { termsSince_ = base::Clock::now(); }
    void forgetTerms() { termsSince_.reset(); }
    /// For a node that becomes active. A stored commit stays pending if it persists and this
    /// process has seen its terms. Otherwise it is undone, in the background if a first try fails.
    Task<> resume();
    /// For a node that is no longer active. The store still has it.
    void suspend();

private:
    Task<> commit(Write request);
    void expireIn(base::Duration time);
    void announce(const Client& client, const std::string& event,
                  std::optional<std::uint32_t> timeout);
    void finish(const Client& client, const std::string& event);
    void requireRight(const Client& client, const std::optional<std::string>& persistId);
    Task<std::string> confirmByCall(const Client& client, const model::Node& input);
    Task<std::string> cancelByCall(const Client& client, const model::Node& input);
    Task<> prepareUndo(Edit& undo);
    Task<> revert(Client cause, std::string event, std::function<void()> check);
    Task<> revertUnattended(Client cause, std::string event);

    Runtime& runtime_;
    Store& store_;
    Locks& locks_;
    Bus& bus_;
    Events& events_;
    Journal& journal_;
    Writer& writer_;
    /// The store has refused an undo that the cards had made. They are spared a repeat of that.
    bool hasStoreFailed_ = false;
    std::optional<base::Clock::time_point> termsSince_;
    base::Timer timer_{runtime_.loop};
};

}  // namespace backplane::server
