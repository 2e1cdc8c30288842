#pragma once

#include <unistd.h>

#include <cstdint>
#include <string>
#include <string_view>
#include <utility>

#include "base/error.hpp"

namespace backplane::base {

/// Owns a file descriptor.
class Descriptor {
public:
    explicit Descriptor(int number = -1) : number_(number) {}
    Descriptor(Descriptor&& other) noexcept : number_(other.release()) {}
    Descriptor& operator=(Descriptor other) noexcept {
        std::swap(number_, other.number_);
        return *this;
    }
    ~Descriptor() {
        if (number_ >= 0) ::close(number_);
    }

    explicit operator bool() const { return number_ >= 0; }
    [[nodiscard]] int get() const { return number_; }
    int release() { return std::exchange(number_, -1); }

private:
    int number_;
};

/// An Error that says what failed and gives errno's text as the cause.
[[nodiscard]] Error systemError(const std::string& what);

/// These return blocking sockets, or throw an Error that names the address.
[[nodiscard]] Descriptor connectUnix(const std::string& path);
[[nodiscard]] Descriptor connectTcp(const std::string& host, std::uint16_t port,
                                    int timeoutSeconds);
/// These return non-blocking sockets. A socket file that nobody listens on is replaced.
[[nodiscard]] Descriptor listenUnix(const std::string& path, unsigned mode);
[[nodiscard]] Descriptor listenTcp(const std::string& address, std::uint16_t port);
/// Throws unless the path is free, or is a socket that nobody listens on.
void requireUnusedSocket(const std::string& path);
/// The IP address at the other end of a socket.
[[nodiscard]] std::string peerAddress(int socket);
void disableNagle(int socket);

/// Returns false if the other end is gone or the disk is full; errno has the cause.
bool writeAll(int descriptor, std::string_view bytes);
/// Replaces a file in one step, synced, with permissions `mode`.
void writeFile(const std::string& path, std::string_view bytes, unsigned mode = 0600);
/// Overwrites a regular file with zeros, and removes it. Anything else is left alone.
void shredFile(const std::string& path);
/// Syncs the folder that holds `path`.
void syncFolderOf(const std::string& path);

}  // namespace backplane::base
