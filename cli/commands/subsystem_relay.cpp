#include <sys/socket.h>

#include <array>
#include <thread>

#include "base/descriptor.hpp"
#include "cli/connection/server.hpp"

namespace backplane::cli {
namespace {

void copy(int from, int to) {
    std::array<char, 65536> buffer{};
    for (;;) {
        const auto count = ::read(from, buffer.data(), buffer.size());
        if (count < 0 && errno == EINTR) continue;
        if (count <= 0 || !base::writeAll(to, {buffer.data(), std::size_t(count)})) return;
    }
}

}  // namespace

void relaySubsystem(Server& server, const Invocation& /*given*/) {
    int socket = -1;
    try {
        socket = base::connectUnix(server.address.socket).release();
    } catch (const base::Error& error) {
        throw Failure(Unreachable, error.message);
    }
    // The session is over when the server says so, whether or not the client still has input open.
    std::thread([socket] {
        copy(STDIN_FILENO, socket);
        ::shutdown(socket, SHUT_WR);
    }).detach();
    copy(socket, STDOUT_FILENO);
}

}  // namespace backplane::cli
