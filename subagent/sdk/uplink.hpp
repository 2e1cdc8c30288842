#pragma once

#include <deque>

#include "subagent/sdk/servers.hpp"
#include "ycontrol/wire/channel.hpp"

namespace backplane::sil {

/// A sub-agent's connection to the server. It hands messages over one at a time, transactions
/// ahead of reads, and reports progress while they are being served.
class Uplink {
public:
    struct Handlers {
        base::Callback connected;
        std::function<void(const ycontrol::Message&)> message;
        base::Callback disconnected;
    };

    Uplink(base::Loop& loop, std::string subsystem, const ycontrol::SocketOptions& options,
           std::string serverKey, Handlers handlers);

    /// Returns the message's id, or 0 if it could not be sent. Without an id, it gets a new one.
    std::uint32_t send(ycontrol::MessageType type, ycontrol::Body body,
                       std::optional<ycontrol::Message::Sender> sender = {}, std::uint32_t id = 0);
    /// Blocks for the answer to a request. Nothing if the server is silent for `limit`.
    std::optional<ycontrol::Message> await(std::uint32_t id, base::Duration limit);
    /// Tells the server of progress on the current request, if it is time to.
    void report(std::size_t done, std::size_t total);
    /// The same between callbacks. During a read, it serves the steps of transactions that wait.
    void progress(std::size_t done, std::size_t total);

    /// The server is paced, and wants to hear of progress this often.
    void pace(base::Duration interval);
    [[nodiscard]] bool isBackedUp() const { return channel_ && channel_->waiting() != 0; }
    void reconnect(base::Duration delay) { servers_.reconnect(delay); }
    [[nodiscard]] Servers& servers() { return servers_; }

    std::string serverId;

private:
    void take(std::string_view frame);
    void poll();
    void serveLater();
    void serveWaiting();
    void serve(std::deque<ycontrol::Message>& queue);

    base::Loop& loop_;
    std::string subsystem_;
    Handlers handlers_;
    std::optional<ycontrol::Channel> channel_;
    std::deque<ycontrol::Message> reads_;
    std::deque<ycontrol::Message> others_;
    std::vector<const ycontrol::Message*> serving_;  ///< A read, and a step that has overtaken it.
    std::optional<base::Duration> interval_;
    base::Clock::time_point lastReport_{};
    base::Clock::time_point lastPoll_{};
    std::uint32_t lastId_ = 0;
    bool isBroken_ = false;  ///< A frame could not be read.
    bool isPosted_ = false;
    Servers servers_;
};

}  // namespace backplane::sil
