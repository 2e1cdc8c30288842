#pragma once

// A card's life in the server, as docs/reliability.md draws it. Only Bus::change() moves a card.

#include <cstdint>
#include <optional>

namespace backplane::server {

enum class Stage : std::uint8_t {
    Down,
    Connected,   ///< It has not registered on this link, or not for the current modules.
    Registered,  ///< It has not asked for its configuration.
    Due,         ///< Its replay waits for a turn between commits.
    Replaying,
    Overtaken,  ///< It is replaying, and is due again when that ends.
    InSync,
    Degraded,  ///< In sync, but for entries that it refused.
    Doubted,   ///< What it holds is unknown, and it has yet to answer again.
    Refused,   ///< Its replay failed, and waits for another try.
    Held,      ///< It has another store's configuration, which a replay would erase.
};

enum class Cause : std::uint8_t {
    Connect,
    Disconnect,
    Register,
    NewModules,
    Wish,          ///< The card, an operator or a timer wants a replay.
    MissedCommit,  ///< Its share changed without it.
    Start,
    Hold,
    Verified,  ///< The replay has ended well: the one way into InSync.
    VerifiedInPart,
    Refuse,
    Doubt,
};

/// Nothing if the cause means nothing in that stage.
[[nodiscard]] std::optional<Stage> stageAfter(Stage stage, Cause cause);

/// What users see of a stage.
enum class SubsystemState : std::uint8_t {
    Down,
    Registering,
    Replaying,
    InSync,
    Degraded,
    OutOfSync
};

[[nodiscard]] SubsystemState stateOf(Stage stage);
[[nodiscard]] const char* nameOf(SubsystemState state);

}  // namespace backplane::server
