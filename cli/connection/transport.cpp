#include "cli/connection/transport.hpp"

#include <poll.h>
#include <pwd.h>
#include <sys/socket.h>

#include "base/descriptor.hpp"

namespace backplane::cli {
namespace {

class UnixTransport : public Transport {
public:
    explicit UnixTransport(const std::string& path) : socket_(base::connectUnix(path)) {}

    std::optional<std::size_t> read(std::span<char> buffer) override {
        return countOf(::recv(socket_.get(), buffer.data(), buffer.size(), MSG_DONTWAIT));
    }
    std::optional<std::size_t> write(std::string_view bytes) override {
        return countOf(::send(socket_.get(), bytes.data(), bytes.size(), MSG_DONTWAIT));
    }
    void pause(bool isWriting) override { poll(socket_.get(), isWriting); }

private:
    static std::optional<std::size_t> countOf(ssize_t result) {
        if (result > 0) return std::size_t(result);
        return result < 0 && (errno == EAGAIN || errno == EINTR) ? std::optional<std::size_t>(0)
                                                                 : std::nullopt;
    }

    base::Descriptor socket_;
};

}  // namespace

void Transport::poll(int socket, bool forWriting) {
    pollfd wanted{socket, short(forWriting ? POLLIN | POLLOUT : POLLIN), 0};
    ::poll(&wanted, 1, 100);
}

std::unique_ptr<Transport> openSocket(const std::string& path) {
    try {
        return std::make_unique<UnixTransport>(path);
    } catch (const base::Error& error) {
        throw Failure(Unreachable, error.message,
                      {"Is backplaned running? --socket or --host says where it is."});
    }
}

std::string userAt(const Address& address) {
    if (const auto at = address.host.rfind('@'); at != std::string::npos)
        return address.host.substr(0, at);
    const auto* account = getpwuid(geteuid());
    return account != nullptr ? account->pw_name : std::to_string(geteuid());
}

}  // namespace backplane::cli
