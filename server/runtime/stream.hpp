#pragma once

#include <deque>
#include <functional>
#include <string>

#include "base/descriptor.hpp"
#include "base/loop.hpp"

struct ssl_st;

namespace backplane::server {

/// A connection, with its TLS session once the handshake is done.
struct Socket {
    base::Descriptor descriptor;
    std::shared_ptr<ssl_st> tls{};
};

/// A connected socket on the event loop, with a queue of output.
class Stream {
public:
    Stream(base::Loop& loop, Socket socket);
    ~Stream();

    /// Calls back once with the next bytes, or with none at the end of the input.
    void read(std::function<void(std::string_view)> handler);
    /// Queues output; flush() starts to send it.
    void write(std::string bytes);
    void flush();
    /// Calls back once the queue is empty or the peer is gone, which may be at once.
    void whenDrained(base::Callback callback);
    [[nodiscard]] std::size_t queued() const { return queued_; }
    [[nodiscard]] bool hasLostPeer() const { return hasLostPeer_; }

private:
    /// These two return a count as read(2) does, and set errno.
    ssize_t receive(char* buffer, std::size_t size);
    ssize_t send();

    base::Descriptor socket_;
    std::shared_ptr<ssl_st> tls_;
    base::Watch watch_;
    std::deque<std::string> output_;
    std::size_t sent_ = 0;  ///< Of the first item.
    std::size_t queued_ = 0;
    bool isWaiting_ = false;
    bool hasLostPeer_ = false;
    base::Callback drained_;
};

/// Accepts connections for as long as it lives.
class Acceptor {
public:
    Acceptor(base::Loop& loop, base::Descriptor listener,
             std::function<void(base::Descriptor)> handler);

private:
    void accept();

    base::Descriptor listener_;
    base::Watch watch_;
    base::Timer pause_;
    std::function<void(base::Descriptor)> handler_;
};

}  // namespace backplane::server
