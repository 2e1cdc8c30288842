#pragma once

#include <list>

#include "server/flags/options.hpp"
#include "server/runtime/task.hpp"
#include "ycontrol/wire/channel.hpp"

namespace backplane::server {

/// How one request to a sub-agent ended.
struct Answer {
    enum class Outcome : std::uint8_t {
        Answered,
        Busy,  ///< It did not get to the request in time. That says nothing of what it holds.
        Lost,  ///< It is in doubt, or has to register again.
        Gone,  ///< It has disconnected.
    };

    Outcome outcome = Outcome::Answered;
    std::optional<base::Error> error{};  ///< Its message names the sub-agent.
    ycontrol::Message message{};
    base::Duration took{};
};

/// A sub-agent may send back whatever it was given, however deep.
constexpr model::Limits limitsOfALink{model::noLimits.depth};

/// How often a paced sub-agent reports progress.
[[nodiscard]] std::chrono::milliseconds progressInterval(const Options& options);

/// One connection to a sub-agent, with its open requests.
///
/// A request fails after --subsys-timeout without progress, on it or on those that it waits behind.
/// Steps of transactions are sent at once. Reads and calls queue here, a few at a time, so that a
/// transaction has little to wait behind; their timeouts alone never put the sub-agent in doubt.
/// One that stays stuck after it has cost a write is doubted, so that later writes go on without
/// it.
class Link {
public:
    struct Counters {
        std::uint64_t messagesSent = 0;
        std::uint64_t timeouts = 0;
    };
    struct Handlers {
        ycontrol::Channel::Send send;
        /// A step of a transaction has timed out, or the sub-agent cannot be reached.
        std::function<void(const std::string& reason)> doubted;
    };
    /// How far the open step of a transaction is.
    struct Progress {
        std::string step;
        std::size_t done = 0;
        std::size_t total = 0;
    };

    Link(base::Loop& loop, const Options& options, std::string subsystem, Counters& counters,
         Handlers handlers);

    /// `what` completes "did not answer ...". The answer always comes.
    Future<Answer> ask(ycontrol::Body body, std::string what);
    /// False if it cannot be reached. Without an id, the message gets a new one.
    bool send(ycontrol::MessageType type, ycontrol::Body body, std::uint32_t id = 0,
              bool isDbApi = false);
    /// As Channel::receive(). Any large frame is given as a Piece too.
    bool receive(std::string_view frame, ycontrol::Message& message);
    /// Returns true if the message was an answer or only told of progress.
    bool take(const ycontrol::Message& message);

    /// Reads and calls wait while the sub-agent is not `open` to them. Calls also wait while it has
    /// a transaction open, since a long one would hold up the next phase.
    void setOpen(bool open);
    void setInTransaction(bool inTransaction);
    /// Ends the steps of transactions; with `all`, reads and calls too.
    void fail(Answer::Outcome outcome, const std::string& reason, bool all);
    /// After a message that could not be read, which may have been any answer. Returns true if a
    /// step of a transaction is open.
    bool failReads(const std::string& reason);
    [[nodiscard]] std::optional<Progress> progress() const;
    /// What it has been busy with for longer than the timeout, or nothing.
    [[nodiscard]] const std::string& stalledIn() const { return stalledIn_; }

    ycontrol::Channel channel;
    /// While a large message is being decoded: the frames that have come behind it.
    std::shared_ptr<std::vector<std::string>> backlog;

private:
    enum class Kind : std::uint8_t {
        Read,
        Call,
        Inquiry,  ///< A step that changes nothing, so that the transaction can do without it.
        Step,
    };

    struct Request {
        Request(base::Loop& loop, ycontrol::Body given, std::string description);
        [[nodiscard]] bool isOfTransaction() const { return kind >= Kind::Inquiry; }

        ycontrol::Body body;
        Kind kind;
        std::string what;
        Future<Answer> answer;
        base::Timer timer;
        std::uint32_t id = 0;
        base::Clock::time_point sent{};
        base::Clock::time_point deadline{};
        unsigned timeouts = 0;
        bool hasStarted = false;
        bool isGivenUp = false;  ///< It has timed out, but may still keep the sub-agent busy.
        ycontrol::Progress progress{};
    };
    using Requests = std::list<Request>;

    void dispatch(Requests::iterator request);
    void dispatchQueued();
    void watch(Requests::iterator request);
    void timeOut(Requests::iterator request);
    void noteRefused(const Request& request);
    void noteProgress(const Request* on);
    void settle(const ycontrol::Message& message);
    [[nodiscard]] base::Duration patience() const;
    [[nodiscard]] Answer failure(Answer::Outcome outcome, const std::string& reason) const;

    base::Loop& loop_;
    const Options& options_;
    std::string subsystem_;
    Counters& counters_;
    Handlers handlers_;
    Requests queued_;
    Requests sent_;  ///< In the order in which they went.
    std::uint32_t lastId_ = 0;
    std::string transaction_;
    std::size_t transactionBytes_ = 0;  ///< The size of its largest start-transaction.
    std::string stalledIn_;             ///< What has timed out, until there is progress again.
    std::string aftermath_;             ///< A call's callbacks may go on after its answer.
    base::Timer stuck_{loop_};
    bool hasCostAWrite_ = false;  ///< Since the last progress.
    bool isOpen_ = false;
    bool isInTransaction_ = false;
};

}  // namespace backplane::server
