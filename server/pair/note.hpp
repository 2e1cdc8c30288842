#pragma once

// What the nodes of a pair say to each other. docs/redundancy.md has the order.

#include <deque>

#include "server/flags/options.hpp"

namespace backplane::server {

/// Rises when an older release could not follow.
constexpr std::int64_t pairProtocol = 1;

/// Named values. A reader passes over those that it does not know.
struct Facts : std::map<std::string, std::string> {
    using map::map;

    [[nodiscard]] std::string text(const std::string& name) const;
    [[nodiscard]] std::int64_t number(const std::string& name) const;
    [[nodiscard]] bool has(const std::string& name) const { return !text(name).empty(); }

    /// As lines of NAME=VALUE, for etcd.
    [[nodiscard]] std::string toLines() const;
    static Facts fromLines(std::string_view lines);
};

[[nodiscard]] inline const char* flag(bool isSet) { return isSet ? "yes" : ""; }

struct Note {
    std::string kind;
    Facts facts{};
    std::vector<Store::Record> records{};

    /// Throws an Error if it is malformed.
    static Note decode(std::string_view bytes);
};

[[nodiscard]] std::string encodeNote(std::string_view kind, const Facts& facts,
                                     std::span<const Store::Record> records = {});

/// Carries notes of any size over one connection, in pieces. Few are under way at a time, so
/// that ZeroMQ's heartbeats get through on a narrow link.
class Pipe {
public:
    Pipe(std::function<bool(std::string)> send, std::size_t maxNoteBytes)
        : send_(std::move(send)), maxNoteBytes_(maxNoteBytes) {}

    void write(std::string note);
    /// Drops what is waiting, and sends a short note as the last.
    void end(const std::string& note);
    /// Takes a frame, and returns the note that it completes. Throws an Error if it is malformed.
    std::optional<std::string> read(std::string_view frame);

private:
    void flush();

    std::function<bool(std::string)> send_;
    std::size_t maxNoteBytes_;
    std::deque<std::string> waiting_;
    std::size_t offset_ = 0;    ///< In the first of those.
    std::size_t unpaid_ = 0;    ///< Bytes sent without a credit.
    std::size_t received_ = 0;  ///< Bytes since the last credit.
    std::string incoming_;
};

/// The bus's key, with heartbeats that suit the lease. Both nodes have the same key.
[[nodiscard]] ycontrol::SocketOptions replicationSocket(const Options& options);

}  // namespace backplane::server
