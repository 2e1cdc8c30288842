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
    ycontrol::Descriptor descriptor;
    std::shared_ptr<ssl_st> tls{};
};

/// A connected socket on the event loop, with a queue of output.
class Stream {
public:
    Stream(ycontrol::Loop& loop, Socket socket);
    ~Stream();

    /// Calls back once with the next bytes, or with none at the end of the input.
    void read(std::function<void(std::string_view)> handler);
    /// Queues output; flush() starts to send it.
    void write(std::string bytes);
    void flush();
    /// Calls back once the queue is empty or the peer is gone, which may be at once.
    void whenDrained(ycontrol::Callback callback);
    [[nodiscard]] std::size_t queued() const { return queued_; }

private:
    /// These two return a count as read(2) does, and set errno.
    ssize_t receive(char* buffer, std::size_t size);
    ssize_t send();

    ycontrol::Descriptor socket_;
    std::shared_ptr<ssl_st> tls_;
    ycontrol::Watch watch_;
    std::deque<std::string> output_;
    std::size_t sent_ = 0;  ///< Of the first item.
    std::size_t queued_ = 0;
    bool isWaiting_ = false;
    ycontrol::Callback drained_;
};

/// Accepts connections for as long as it lives.
class Acceptor {
public:
    Acceptor(ycontrol::Loop& loop, ycontrol::Descriptor listener,
             std::function<void(ycontrol::Descriptor)> handler);

private:
    void accept();

    ycontrol::Descriptor listener_;
    ycontrol::Watch watch_;
    ycontrol::Timer pause_;
    std::function<void(ycontrol::Descriptor)> handler_;
};

}  // namespace backplane::server
