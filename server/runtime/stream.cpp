#include "server/runtime/stream.hpp"

#include <fcntl.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <sys/socket.h>

#include <array>

#include "base/log.hpp"

namespace backplane::server {
namespace {

constexpr std::size_t recordSize = SSL3_RT_MAX_PLAIN_LENGTH;

ssize_t countOf(SSL* tls, int result) {
    if (result > 0) return result;
    const int cause = SSL_get_error(tls, result);
    errno = cause == SSL_ERROR_WANT_READ || cause == SSL_ERROR_WANT_WRITE ? EAGAIN : EPIPE;
    return -1;
}

}  // namespace

Stream::Stream(base::Loop& loop, Socket socket)
    : socket_(std::move(socket.descriptor)),
      tls_(std::move(socket.tls)),
      watch_(loop, socket_.get()) {
    ::fcntl(socket_.get(), F_SETFL, O_NONBLOCK);
    const int roomy = 1 << 20;
    ::setsockopt(socket_.get(), SOL_SOCKET, SO_SNDBUF, &roomy, sizeof roomy);
}

Stream::~Stream() {
    if (tls_) SSL_shutdown(tls_.get());
}

/// One call takes one whole TLS record, so the socket shows whether there is more.
ssize_t Stream::receive(char* buffer, std::size_t size) {
    ERR_clear_error();
    return tls_ ? countOf(tls_.get(), SSL_read(tls_.get(), buffer, int(size)))
                : ::read(socket_.get(), buffer, size);
}

ssize_t Stream::send() {
    if (tls_) {
        const auto rest = std::string_view(output_.front()).substr(sent_, recordSize);
        ERR_clear_error();
        return countOf(tls_.get(), SSL_write(tls_.get(), rest.data(), int(rest.size())));
    }
    std::array<iovec, 64> parts{};
    msghdr message{};
    message.msg_iov = parts.data();
    for (auto item = output_.begin(); item != output_.end() && message.msg_iovlen < parts.size();
         ++item) {
        const auto skipped = message.msg_iovlen == 0 ? sent_ : 0;
        parts.at(message.msg_iovlen++) = {item->data() + skipped, item->size() - skipped};
    }
    return ::sendmsg(socket_.get(), &message, MSG_NOSIGNAL);
}

void Stream::read(std::function<void(std::string_view)> handler) {
    watch_.whenReadable([this, handler = std::move(handler)] {
        static std::array<char, std::size_t(256) << 10U> buffer;
        const auto count = receive(buffer.data(), buffer.size());
        if (count < 0 && (errno == EAGAIN || errno == EINTR)) return read(handler);
        handler({buffer.data(), std::size_t(std::max<ssize_t>(count, 0))});
    });
}

void Stream::write(std::string bytes) {
    queued_ += bytes.size();
    if (tls_ && !output_.empty() && output_.back().size() + bytes.size() <= recordSize) {
        output_.back() += bytes;
    } else if (!bytes.empty()) {
        output_.push_back(std::move(bytes));
    }
}

void Stream::flush() {
    while (!output_.empty() && !isWaiting_) {
        const auto count = send();
        if (count < 0 && (errno == EAGAIN || errno == EINTR)) {
            isWaiting_ = true;
            watch_.whenWritable([this] {
                isWaiting_ = false;
                flush();
            });
            return;
        }
        // Output for a peer that is gone is dropped; the reader learns of the end.
        hasLostPeer_ |= count < 0;
        const auto done = count < 0 ? queued_ : std::size_t(count);
        queued_ -= done;
        for (sent_ += done; !output_.empty() && sent_ >= output_.front().size();
             output_.pop_front())
            sent_ -= output_.front().size();
    }
    if (output_.empty() && drained_) std::exchange(drained_, nullptr)();
}

void Stream::whenDrained(base::Callback callback) {
    drained_ = std::move(callback);
    flush();
}

Acceptor::Acceptor(base::Loop& loop, base::Descriptor listener,
                   std::function<void(base::Descriptor)> handler)
    : listener_(std::move(listener)),
      watch_(loop, listener_.get()),
      pause_(loop),
      handler_(std::move(handler)) {
    accept();
}

void Acceptor::accept() {
    watch_.whenReadable([this] {
        base::Descriptor socket(::accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC));
        if (!socket && (errno == EMFILE || errno == ENFILE)) {
            log::error("{}", base::systemError("cannot accept a connection").message);
            pause_.start(std::chrono::milliseconds(250), [this] { accept(); });
            return;
        }
        accept();
        if (socket) handler_(std::move(socket));
    });
}

}  // namespace backplane::server
