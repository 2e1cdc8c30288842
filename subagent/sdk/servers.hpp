#pragma once

#include <list>

#include "ycontrol/wire/messages.hpp"
#include "ycontrol/wire/sockets.hpp"

namespace backplane::sil {

/// A Dealer for each server of a pair, of which one at a time is in use. A standby takes no
/// connections, so the first to answer is tried. Another that answers is asked for its epoch,
/// and takes the place of the first if that is higher.
class Servers {
public:
    Servers(base::Loop& loop, std::string subsystem, ycontrol::SocketOptions options,
            std::string serverKey, ycontrol::Dealer::Handlers handlers)
        : loop_(loop),
          subsystem_(std::move(subsystem)),
          options_(std::move(options)),
          serverKey_(std::move(serverKey)),
          handlers_(std::move(handlers)) {}

    void add(const std::string& endpoint);
    [[nodiscard]] std::string endpoints() const;
    /// Notes the epoch of the server in use. If another's was higher, it leaves this one and
    /// returns false.
    bool accept(const ycontrol::Epoch& offered);

    // As a Dealer's, for the server in use.
    bool send(std::string frame) {
        return used_ != nullptr && used_->dealer->send(std::move(frame));
    }
    std::optional<std::string> receive(base::Duration limit) {
        return used_ != nullptr ? used_->dealer->receive(limit) : std::nullopt;
    }
    void reconnect(base::Duration delay) {
        if (used_ != nullptr) used_->dealer->reconnect(delay);
    }

private:
    struct Line {
        Line(base::Loop& loop, std::string where) : endpoint(std::move(where)), timer(loop) {}

        std::string endpoint;
        base::Timer timer;
        bool isUp = false;
        std::unique_ptr<ycontrol::Dealer> dealer;
    };

    void use(Line& line);
    void ask(Line& line);
    void hear(Line& line, std::string_view frame);
    void lose(Line& line);

    base::Loop& loop_;
    std::string subsystem_;
    ycontrol::SocketOptions options_;
    std::string serverKey_;
    ycontrol::Dealer::Handlers handlers_;
    ycontrol::Epoch latest_;  ///< Of the server that was last accepted.
    Line* used_ = nullptr;
    std::list<Line> lines_;
};

}  // namespace backplane::sil
