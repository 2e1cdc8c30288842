#pragma once

// What the nodes of a pair say to each other. docs/redundancy.md has the order.

#include <span>
#include <variant>

#include "base/error.hpp"
#include "server/storage/store_format.hpp"

namespace backplane::server {

/// Rises when an older release could not follow.
constexpr std::int64_t pairProtocol = 1;

namespace notes {

/// The first note of the node that connects.
struct Hello {
    std::string id{};
    std::string endpoint{};
    std::int64_t protocol = 0;
    std::int64_t format = 0;
    std::string store{};
    bool isBlank = false;
    bool isWarm = false;
    std::int64_t epoch = 0;
    std::int64_t commit = 0;
    bool isActive = false;
    bool sparesCommits =
        false;  ///< It heeds StoreFormat::sparedItem, which commit 36c502b does not.
};

/// The active node's answer. Its one record has the items that describe the modules.
struct Offer {
    std::string id{};
    std::int64_t epoch = 0;
    std::string store{};
    bool hasStartup = false;
};

/// The standby takes the offer, and says where its store stands.
struct Want : StoreFormat::Position {};

/// Its records are those of StoreFormat::Copy.
struct Copy {
    std::int64_t ticket = 0;
    bool isWhole = false;
    bool continues = false;
    std::string hostKey{};
    std::string publicHostKey{};
};

/// Its records are the next writes to the store.
struct Records {
    std::int64_t ticket = 0;
};

/// The standby has stored all up to this ticket.
struct Ack {
    std::int64_t ticket = 0;
};

/// The standby is in the set.
struct Joined {};

/// The last note on a connection.
struct Bye {
    std::string reason{};
    bool isRefusal = false;
    bool takesOver = false;  ///< The receiver is to become active.
    bool isValid = false;    ///< The sender has found running valid.
    std::string cards{};     ///< The ids of the cards that are on their way, separated by spaces.
};

}  // namespace notes

struct Note {
    /// A kind of note that a later release has added is read as monostate.
    using Body = std::variant<std::monostate, notes::Hello, notes::Offer, notes::Want, notes::Copy,
                              notes::Records, notes::Ack, notes::Joined, notes::Bye>;

    /// Throws an Error if it is malformed.
    static Note decode(std::string_view bytes);

    /// Null if the note is of another kind.
    template <class Kind>
    [[nodiscard]] const Kind* as() const {
        return std::get_if<Kind>(&body);
    }

    Body body{};
    std::vector<StoreFormat::Record> records{};
};

[[nodiscard]] std::string encodeNote(Note::Body body,
                                     std::span<const StoreFormat::Record> records = {});
[[nodiscard]] base::Error malformedNote();

}  // namespace backplane::server
