#pragma once

#include <memory>

#include "cli/input/command.hpp"

namespace backplane::cli {

/// A byte stream to the server that never blocks.
class Transport {
public:
    Transport() = default;
    Transport(const Transport&) = delete;
    Transport& operator=(const Transport&) = delete;
    virtual ~Transport() = default;

    /// These return the bytes moved, zero if they must wait, or nothing once the stream has ended.
    virtual std::optional<std::size_t> read(std::span<char> buffer) = 0;
    virtual std::optional<std::size_t> write(std::string_view bytes) = 0;
    /// Waits a moment at most, for either of them to get further.
    virtual void pause(bool isWriting) = 0;

protected:
    static void poll(int socket, bool forWriting);
};

/// These throw a Failure that names the cause.
[[nodiscard]] std::unique_ptr<Transport> openSocket(const std::string& path);
[[nodiscard]] std::unique_ptr<Transport> openSsh(const Address& address);
/// The user that the server will know this client as.
[[nodiscard]] std::string userAt(const Address& address);

}  // namespace backplane::cli
