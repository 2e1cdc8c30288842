#pragma once

#include <map>

#include "server/datastore/datastore.hpp"
#include "server/runtime/client.hpp"

namespace backplane::server {

/// The locks of RFC 6241 section 7.5, and the partial locks of RFC 5717 on running.
class Locks {
public:
    void lock(Target target, std::uint32_t session);
    void unlock(Target target, std::uint32_t session);
    /// Returns the lock's id.
    std::uint32_t lockNodes(std::uint32_t session, std::vector<std::string> selects,
                            const model::NodeSet& nodes);
    void unlockNodes(std::uint32_t session, std::uint32_t id);
    void release(std::uint32_t session);

    /// Zero if nobody holds it.
    [[nodiscard]] std::uint32_t holder(Target target) const;
    [[nodiscard]] bool any() const { return !global_.empty() || !partial_.empty(); }
    [[nodiscard]] bool anyPartial() const { return !partial_.empty(); }
    /// These throw in-use.
    void requireWritable(Target target, const Client& client) const;
    void requireWritable(const model::Delta& change, const Client& client) const;
    /// Takes deleted nodes out of their partial locks.
    void prune(const model::Tree& running);
    /// The <locks> container of RFC 6022, or nothing.
    [[nodiscard]] std::string xml(Target target) const;

private:
    struct Lock {
        std::uint32_t session;
        model::Time since = model::now();
        std::vector<std::string> selects{};
        std::map<std::string, model::Path> nodes{};
    };

    /// Another session that holds the node, one above it or, with `below`, one below it.
    [[nodiscard]] std::uint32_t rival(const model::Node& node, std::uint32_t session,
                                      bool below) const;

    std::map<Target, Lock> global_;
    std::map<std::uint32_t, Lock> partial_;
    std::uint32_t lastId_ = 0;
};

[[nodiscard]] model::Error lockDenied(const std::string& message, std::uint32_t session);

}  // namespace backplane::server
