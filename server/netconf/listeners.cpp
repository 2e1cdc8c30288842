#include "server/netconf/listeners.hpp"

#include <pwd.h>
#include <sys/socket.h>

#include <array>

#include "base/log.hpp"

namespace backplane::server {
namespace {

std::string peerAccount(int socket) {
    ucred peer{};
    socklen_t size = sizeof peer;
    if (::getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &peer, &size) != 0) return "";
    passwd entry{};
    passwd* found = nullptr;
    std::array<char, 16384> buffer{};
    ::getpwuid_r(peer.uid, &entry, buffer.data(), buffer.size(), &found);
    return found != nullptr ? found->pw_name : std::to_string(peer.uid);
}

}  // namespace

Listener listenOnUnixSocket(Sessions& sessions) {
    const auto& options = sessions.options;
    const auto acceptor = std::make_shared<Acceptor>(
        sessions.runtime.loop, base::listenUnix(options.socket, parseMode(options.socketMode)),
        [&sessions](base::Descriptor socket) {
            const auto user = peerAccount(socket.get());
            if (!user.empty())
                sessions.open({std::move(socket)}, user, "", "backplane-server:netconf-unix");
        });
    return {acceptor.get(), [acceptor, path = options.socket](void*) { ::unlink(path.c_str()); }};
}

Listener listenOnTls(Sessions& sessions, Tls& tls) {
    return tls.listen(sessions.options.tlsPort, [&sessions](TlsPeer peer) -> Task<> {
        if (peer.user.empty()) {
            log::warning(
                "refused NETCONF over TLS from {}: it needs a client certificate whose common name "
                "is the user",
                peer.address);
            co_return;
        }
        sessions.open(std::move(peer.socket), peer.user, peer.address,
                      "ietf-netconf-monitoring:netconf-tls");
    });
}

base::Descriptor bridgeSession(Sessions& sessions, const std::string& user,
                               const std::string& address, const std::string& transport) {
    std::array<int, 2> ends{};
    if (::socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0, ends.data()) != 0)
        return base::Descriptor();
    sessions.runtime.loop.post([&sessions, user, address, transport,
                                socket = std::make_shared<base::Descriptor>(ends[0])] {
        sessions.open({std::move(*socket)}, user, address, transport);
    });
    return base::Descriptor(ends[1]);
}

}  // namespace backplane::server
