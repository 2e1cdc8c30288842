#include "base/descriptor.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <array>
#include <filesystem>
#include <memory>
#include <system_error>

namespace backplane::base {
namespace {

sockaddr_un unixAddress(const std::string& path) {
    sockaddr_un address{AF_UNIX, {}};
    if (path.size() >= sizeof address.sun_path) {
        throw Error(ErrorTag::OperationFailed,
                    fmt::format("the socket path {} is longer than {} bytes", path,
                                sizeof address.sun_path - 1));
    }
    path.copy(address.sun_path, path.size());
    return address;
}

Descriptor tryConnect(const std::string& path) {
    const auto address = unixAddress(path);
    Descriptor socket(::socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0));
    const bool ok =
        ::connect(socket.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) == 0;
    return ok ? std::move(socket) : Descriptor();
}

std::unique_ptr<addrinfo, void (*)(addrinfo*)> resolve(const std::string& host,
                                                       std::uint16_t port) {
    addrinfo hints{};
    hints.ai_socktype = SOCK_STREAM;
    addrinfo* found = nullptr;
    if (const int result = getaddrinfo(host.c_str(), std::to_string(port).c_str(), &hints, &found);
        result != 0) {
        throw Error(ErrorTag::OperationFailed,
                    fmt::format("cannot find the address {}: {}", host, gai_strerror(result)));
    }
    return {found, freeaddrinfo};
}

}  // namespace

Error systemError(const std::string& what) {
    return {ErrorTag::OperationFailed, what + ": " + std::generic_category().message(errno)};
}

Descriptor connectUnix(const std::string& path) {
    auto socket = tryConnect(path);
    if (!socket) throw systemError("cannot reach a server at " + path);
    return socket;
}

Descriptor connectTcp(const std::string& host, std::uint16_t port, int timeoutSeconds) {
    const auto found = resolve(host, port);
    for (const auto* entry = found.get(); entry != nullptr; entry = entry->ai_next) {
        Descriptor socket(::socket(entry->ai_family, SOCK_STREAM | SOCK_CLOEXEC, 0));
        timeval limit{timeoutSeconds, 0};
        setsockopt(socket.get(), SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit);
        if (::connect(socket.get(), entry->ai_addr, entry->ai_addrlen) != 0) continue;
        limit = {};
        setsockopt(socket.get(), SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit);
        disableNagle(socket.get());
        return socket;
    }
    if (errno == EINPROGRESS) errno = ETIMEDOUT;
    throw systemError(fmt::format("cannot reach {} port {}", host, port));
}

void requireUnusedSocket(const std::string& path) {
    std::error_code ignored;
    const auto status = std::filesystem::status(path, ignored);
    if (exists(status) && !is_socket(status))
        throw Error(ErrorTag::OperationFailed, path + " exists and is not a socket");
    if (tryConnect(path))
        throw Error(ErrorTag::OperationFailed, "another process is listening on " + path);
}

Descriptor listenUnix(const std::string& path, unsigned mode) {
    const auto address = unixAddress(path);
    requireUnusedSocket(path);
    ::unlink(path.c_str());
    Descriptor socket(::socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
    if (::bind(socket.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0 ||
        ::chmod(path.c_str(), mode) != 0 || ::listen(socket.get(), SOMAXCONN) != 0) {
        throw systemError("cannot listen on " + path);
    }
    return socket;
}

Descriptor listenTcp(const std::string& address, std::uint16_t port) {
    const auto found = resolve(address, port);
    Descriptor socket(::socket(found->ai_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
    const int on = 1;
    setsockopt(socket.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
    if (::bind(socket.get(), found->ai_addr, found->ai_addrlen) != 0 ||
        ::listen(socket.get(), SOMAXCONN) != 0) {
        throw systemError(fmt::format("cannot listen on {} port {}", address, port));
    }
    return socket;
}

std::string peerAddress(int socket) {
    sockaddr_storage address{};
    socklen_t size = sizeof address;
    std::array<char, NI_MAXHOST> host{};
    if (getpeername(socket, reinterpret_cast<sockaddr*>(&address), &size) == 0) {
        getnameinfo(reinterpret_cast<sockaddr*>(&address), size, host.data(), host.size(), nullptr,
                    0, NI_NUMERICHOST);
    }
    return host.data();
}

void disableNagle(int socket) {
    const int on = 1;
    setsockopt(socket, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    setsockopt(socket, SOL_SOCKET, SO_KEEPALIVE, &on, sizeof on);
}

bool writeAll(int descriptor, std::string_view bytes) {
    while (!bytes.empty()) {
        const auto written = ::write(descriptor, bytes.data(), bytes.size());
        if (written < 0 && errno != EINTR) return false;
        if (written > 0) bytes.remove_prefix(std::size_t(written));
    }
    return true;
}

void writeFile(const std::string& path, std::string_view bytes, unsigned mode) {
    auto temporary = path + ".XXXXXX";
    const Descriptor file(::mkostemp(temporary.data(), O_CLOEXEC));
    if (!file || ::fchmod(file.get(), mode) != 0 || !writeAll(file.get(), bytes) ||
        ::fsync(file.get()) != 0 || ::rename(temporary.c_str(), path.c_str()) != 0) {
        auto error = systemError("cannot write " + path);
        if (file) ::unlink(temporary.c_str());
        throw std::move(error);
    }
    syncFolderOf(path);
}

void shredFile(const std::string& path) {
    std::error_code ignored;
    if (!is_regular_file(std::filesystem::symlink_status(path, ignored))) return;
    const Descriptor file(::open(path.c_str(), O_WRONLY | O_CLOEXEC));
    const std::string zeros(65536, '\0');
    for (auto left = file ? std::filesystem::file_size(path) : 0; left > 0;) {
        const auto some = std::min<std::size_t>(left, zeros.size());
        left = writeAll(file.get(), std::string_view(zeros).substr(0, some)) ? left - some : 0;
    }
    if (file) ::fsync(file.get());
    if (::unlink(path.c_str()) != 0) throw systemError("cannot remove " + path);
}

void syncFolderOf(const std::string& path) {
    const auto name = std::filesystem::absolute(path).parent_path();
    const Descriptor folder(::open(name.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (!folder || ::fsync(folder.get()) != 0) throw systemError("cannot sync " + name.string());
}

}  // namespace backplane::base
