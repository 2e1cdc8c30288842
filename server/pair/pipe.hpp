#pragma once

#include <deque>
#include <functional>

#include "server/flags/options.hpp"

namespace backplane::server {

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
