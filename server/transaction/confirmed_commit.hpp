#pragma once

// <commit> with its confirmed form, RFC 6241 section 8.4.

#include "server/transaction/transaction.hpp"

namespace backplane::server {

struct CommitOptions {
    std::optional<std::uint32_t> confirmTimeout{};  ///< Seconds; set for a confirmed commit.
    std::optional<std::string> persist{};
    std::optional<std::string> persistId{};
    std::string comment{};
};

Task<> commit(Core& core, Client client, CommitOptions options);
Task<> cancelCommit(Core& core, Client client, std::optional<std::string> persistId);
/// Takes running back if the client owns a pending commit that does not persist.
void abandonCommit(Core& core, const Client& client);

}  // namespace backplane::server
