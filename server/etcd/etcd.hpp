#pragma once

#include <map>

#include "server/flags/options.hpp"
#include "server/runtime/task.hpp"

namespace backplane::server {

/// The keys of one pair in etcd, and a lease that a thread keeps alive.
class Etcd {
public:
    struct Entry {
        std::string value{};
        std::int64_t revision = 0;  ///< Zero for a key that is absent.
        std::int64_t lease = 0;
    };
    struct Change {
        std::string key;
        std::optional<std::string> value;  ///< Without one, the key is deleted.
        std::int64_t lease = 0;
    };
    struct Transaction {
        std::map<std::string, std::int64_t> unchanged{};  ///< The revision that each key must have.
        std::vector<Change> changes{};
    };
    struct Reply {
        std::string failure{};  ///< With one, the changes may have been made, or may yet be.
        bool succeeded = false;
        std::map<std::string, Entry> entries{};  ///< All keys, afterwards.
    };
    struct Lease {
        std::int64_t id = 0;  ///< Another takes its place once it has expired.
        /// It is counted from when the renewal was sent, so etcd cannot end it earlier.
        base::Clock::time_point validUntil{};
    };

    /// Throws an Error if a URL or a file is bad.
    Etcd(base::Loop& loop, const Options& options);
    Etcd(const Etcd&) = delete;
    Etcd& operator=(const Etcd&) = delete;
    /// Gives the lease up, if etcd can be reached.
    ~Etcd();

    /// It is renewed only while this is called, so that a server that hangs loses it.
    [[nodiscard]] Lease lease();
    /// These two run in the order of their calls.
    [[nodiscard]] Future<Reply> transact(Transaction transaction);
    [[nodiscard]] Future<Reply> revoke(std::int64_t lease);

private:
    class State;
    std::unique_ptr<State> state_;
};

}  // namespace backplane::server
