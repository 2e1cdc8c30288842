#pragma once

// A stored edit places an entry by naming the one in front of it. When a candidate's changes are
// made again on a later running, that one may be gone or somewhere else. So the candidate also
// keeps the order of each list in which it has placed entries.

#include "model/edit/delta.hpp"

namespace backplane::server {

/// One user-ordered list or leaf-list, as a candidate has it.
struct ListOrder {
    enum class Role : std::uint8_t { Kept, Created, Moved };

    struct Entry {
        std::string key;
        Role role;
    };

    std::string path;  ///< Without the list's own keys.
    std::vector<Entry> entries;
};

/// The lists in which the change places an entry anywhere but at the end.
[[nodiscard]] std::vector<ListOrder> ordersIn(const model::Delta& change);

/// Puts each created entry, and `withMoves` each moved one, right behind those that it was behind.
/// One that was added at the end stays at the end. Returns false if an entry that followed it now
/// precedes one of those. It is then put in front of that entry.
[[nodiscard]] bool restoreOrder(const ListOrder& order, model::ChangeSet& changes, bool withMoves);

}  // namespace backplane::server
