#pragma once

#include "base/framing.hpp"
#include "cli/connection/transport.hpp"
#include "cli/output/terminal.hpp"
#include "model/syntax/document.hpp"

namespace backplane::cli {

/// A NETCONF session. After any Failure but Refused, it is of no more use, but see skipReplies().
class Session {
public:
    explicit Session(const Address& address);
    Session(const Session&) = delete;
    Session& operator=(const Session&) = delete;
    /// Sends close-session, unless a request is still unanswered.
    ~Session();

    void send(std::string_view operation, Progress* progress = nullptr);
    /// The next message. An rpc-error is thrown as a Failure.
    [[nodiscard]] model::Document receive(Progress* progress = nullptr, bool waitsForever = false);
    [[nodiscard]] bool offers(const std::string& name) const;
    /// After an interrupted receive(): drops the replies to all that was sent, when they come.
    void skipReplies() { unwanted_ = unanswered_; }
    [[nodiscard]] bool isSkipping() const { return unwanted_ != 0; }

private:
    void transmit(std::string_view message, bool isChunked, Progress* progress);
    bool fill();
    [[nodiscard]] Failure lost() const;

    std::string where_;
    Words capabilities_;
    double timeout_;
    std::size_t unanswered_ = 0;
    std::size_t unwanted_ = 0;
    std::unique_ptr<Transport> transport_;
    base::Deframer deframer_{SIZE_MAX / 2};
};

}  // namespace backplane::cli
