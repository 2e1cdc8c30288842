#include "server/bus/link.hpp"

#include <algorithm>
#include <cmath>

#include "base/log.hpp"

namespace backplane::server {
namespace {

using namespace std::chrono_literals;
using Outcome = Answer::Outcome;
using ycontrol::MessageType;

constexpr auto unreachable = "is gone, or leaves too much unread (--max-subsys-queue)";
constexpr std::size_t largeFrameBytes = std::size_t(64) << 10U;
// A paced sub-agent lets a transaction overtake its reads; any other takes them in order.
constexpr std::size_t pacedReads = 64;
constexpr std::size_t otherReads = 4;
/// Time for the sub-agent's own work on a message, during which no callback returns.
constexpr double secondsPerByte = 1e-6;
/// A step cannot be withdrawn, so it waits this many timeouts for a read or a call ahead of it.
constexpr unsigned timeoutsBehindOtherWork = 10;
/// How long a read may stay stuck after a write was refused for it. A call gets the time above.
constexpr unsigned timeoutsInAStuckRead = 2;

}  // namespace

std::chrono::milliseconds progressInterval(const Options& options) {
    return std::chrono::milliseconds(std::lround(std::min(options.subsysTimeout * 100, 250.0)));
}

Link::Request::Request(base::Loop& loop, ycontrol::Body given, std::string description)
    : body(std::move(given)),
      kind(Kind::Inquiry),
      what(std::move(description)),
      answer(loop),
      timer(loop) {
    using namespace ycontrol;
    const auto* start = std::get_if<StartTransaction>(&body);
    if (std::holds_alternative<GetRequest>(body)) kind = Kind::Read;
    if (std::holds_alternative<RpcRequest>(body) || std::holds_alternative<ActionRequest>(body))
        kind = Kind::Call;
    if (std::holds_alternative<ContinueTransaction>(body) ||
        (start != nullptr && start->reverseEdit))
        kind = Kind::Step;
}

Link::Link(base::Loop& loop, const Options& options, std::string subsystem, Counters& counters,
           Handlers handlers)
    : channel(MessageType::ServerEvent, subsystem, options.bus.maxMessageBytes, handlers.send),
      loop_(loop),
      options_(options),
      subsystem_(std::move(subsystem)),
      counters_(counters),
      handlers_(std::move(handlers)) {}

Answer Link::failure(Outcome outcome, const std::string& reason) const {
    return {outcome,
            base::Error(ErrorTag::OperationFailed, subsystem_ + " " + reason).blame(subsystem_)};
}

base::Duration Link::patience() const {
    return base::seconds(options_.subsysTimeout + double(transactionBytes_) * secondsPerByte) +
           (channel.isPaced() ? progressInterval(options_) : 0ms);
}

bool Link::send(MessageType type, ycontrol::Body body, std::uint32_t id, bool isDbApi) {
    ++counters_.messagesSent;
    auto* start = std::get_if<ycontrol::StartTransaction>(&body);
    if (start != nullptr) {
        if (transaction_ != start->caller.transactionId)
            std::tie(transaction_, transactionBytes_) = std::pair(start->caller.transactionId, 0);
        std::size_t bytes = 0;
        for (const auto& part : start->encodedEdits) bytes += part.size();
        transactionBytes_ = std::max(transactionBytes_, bytes);
    }
    if (id == 0) id = lastId_ = lastId_ % UINT32_MAX + 1;
    const auto sendOne = [&](MessageType kind, ycontrol::Body content) {
        return channel.send(ycontrol::encode(
            {id, kind, options_.serverId, subsystem_, std::move(content), {}, {}, isDbApi}));
    };
    bool isSent = channel.waiting() <= options_.bus.maxQueuedBytes + transactionBytes_ * 9 / 8;
    if (start != nullptr && channel.isPaced() && start->encodedEdits.size() > 1) {
        for (auto& part : std::exchange(start->encodedEdits, {})) {
            ycontrol::EditsAhead ahead{transaction_};
            ahead.encodedEdits.push_back(std::move(part));
            isSent = isSent && sendOne(MessageType::ServerEvent, std::move(ahead));
        }
    }
    if (isSent && sendOne(type, std::move(body))) return true;
    handlers_.doubted(unreachable);
    return false;
}

Future<Answer> Link::ask(ycontrol::Body body, std::string what) {
    const auto request = queued_.emplace(queued_.end(), loop_, std::move(body), std::move(what));
    auto answer = request->answer;
    // Only a paced sub-agent is sure to answer everything, and so to end its stall by itself.
    const bool isHopeless = channel.isPaced() || (!isOpen_ && !request->isOfTransaction());
    if (!stalledIn_.empty() && isHopeless && request->kind != Kind::Step) {
        answer.set(
            failure(Outcome::Busy,
                    fmt::format("cannot take {}: it has been busy with {} for more than {} s",
                                request->what, stalledIn_, options_.subsysTimeout)));
        noteRefused(*request);
        queued_.erase(request);
    } else {
        request->isOfTransaction() ? dispatch(request) : dispatchQueued();
    }
    return answer;
}

void Link::dispatch(Requests::iterator request) {
    sent_.splice(sent_.end(), queued_, request);
    const auto id = request->id = lastId_ = lastId_ % UINT32_MAX + 1;
    request->sent = base::Clock::now();
    const auto answer = request->answer;
    if (!send(MessageType::ServerRequest, std::exchange(request->body, {}), id)) {
        answer.set(failure(Outcome::Lost, unreachable));
        sent_.remove_if([&](const Request& item) { return item.id == id; });
        return;
    }
    request->deadline = base::Clock::now() + patience();
    watch(request);
}

void Link::dispatchQueued() {
    const auto hasRoom = [this] {
        const auto isOpen = [](const Request& item) {
            return !item.isOfTransaction() && !item.isGivenUp;
        };
        return std::size_t(std::ranges::count_if(sent_, isOpen)) <
               (channel.isPaced() ? pacedReads : otherReads);
    };
    const auto mayGo = [this](const Request& item) {
        return item.kind == Kind::Read || !isInTransaction_;
    };
    while (isOpen_ && !queued_.empty() && channel.waiting() == 0 && hasRoom()) {
        const auto next = std::ranges::find_if(queued_, mayGo);
        // A call that timed out behind other work would still run, after its client was told no.
        if (next == queued_.end() ||
            (next->kind == Kind::Call && channel.isPaced() && !sent_.empty()))
            break;
        dispatch(next);
    }
}

void Link::watch(Requests::iterator request) {
    const auto due = request->deadline;
    request->timer.start(due - base::Clock::now(), [this, request, due] {
        // If the server itself was held up, the answer may be waiting to be read.
        const auto now = base::Clock::now();
        if (now - due > 100ms || backlog)
            request->deadline = std::max(request->deadline, now + 100ms);
        request->deadline > now ? watch(request) : timeOut(request);
    });
}

void Link::timeOut(Requests::iterator request) {
    const auto ahead = std::find_if(sent_.begin(), request, [](const Request& item) {
        return !item.isOfTransaction() || item.isGivenUp;
    });
    const auto obstacle = request->hasStarted ? "" : ahead != request ? ahead->what : aftermath_;
    const bool isHeldUp = !obstacle.empty();
    if (isHeldUp && request->kind == Kind::Step && ++request->timeouts < timeoutsBehindOtherWork) {
        request->deadline = base::Clock::now() + patience();
        return watch(request);
    }
    ++counters_.timeouts;
    if (stalledIn_.empty()) stalledIn_ = isHeldUp ? obstacle : request->what;
    const auto reason = fmt::format("did not answer {} within {} s{}", request->what,
                                    options_.subsysTimeout * std::max(request->timeouts, 1U),
                                    isHeldUp ? ", being busy with " + obstacle : "");
    for (const auto& waiting : std::exchange(queued_, {}))
        waiting.answer.set(failure(Outcome::Busy, reason + ", so it was not asked"));
    if (request->kind == Kind::Step || (request->kind == Kind::Inquiry && !isHeldUp)) {
        request->answer.set(failure(Outcome::Lost, reason));
        sent_.erase(request);
        return handlers_.doubted(reason);
    }
    request->answer.set(
        failure(Outcome::Busy, reason + (request->kind == Kind::Call ? "; it may still run" : "")));
    request->isGivenUp = true;
    noteRefused(*request);
}

void Link::noteRefused(const Request& request) {
    if (request.kind != Kind::Inquiry || std::exchange(hasCostAWrite_, true)) return;
    const bool isInCall =
        !aftermath_.empty() || std::ranges::count(sent_, Kind::Call, &Request::kind) != 0;
    const auto timeouts = isInCall ? timeoutsBehindOtherWork : timeoutsInAStuckRead;
    stuck_.start(base::seconds(options_.subsysTimeout * timeouts), [this] {
        hasCostAWrite_ = false;
        handlers_.doubted(fmt::format("is stuck in {}, and takes no edits", stalledIn_));
    });
}

/// Work on one request gives time to it and to all that wait behind it, or that it may overtake.
void Link::noteProgress(const Request* on) {
    stalledIn_.clear();
    if (std::exchange(hasCostAWrite_, false)) stuck_.cancel();
    if (on != nullptr) aftermath_.clear();
    const auto deadline = base::Clock::now() + patience();
    bool isBehind = on == nullptr;
    for (auto& request : sent_) {
        isBehind |= &request == on;
        if (isBehind || (channel.isPaced() && request.kind == Kind::Read))
            request.deadline = deadline;
    }
}

bool Link::receive(std::string_view frame, ycontrol::Message& message) {
    if (!channel.isPaced() && frame.size() > largeFrameBytes) {
        message.body = ycontrol::Piece{std::string(frame), false};
        return true;
    }
    if (channel.receive(frame, message, limitsOfALink)) return true;
    noteProgress(nullptr);
    dispatchQueued();
    return false;
}

bool Link::take(const ycontrol::Message& message) {
    if (const auto* progress = message.as<ycontrol::Progress>()) {
        const auto request = std::ranges::find(sent_, progress->request, &Request::id);
        if (request != sent_.end())
            std::tie(request->hasStarted, request->progress) = std::pair(true, *progress);
        noteProgress(request != sent_.end() ? &*request : nullptr);
        return true;
    }
    if (message.type != MessageType::SubsysResponse || message.subsysId != subsystem_) return false;
    settle(message);
    return true;
}

/// An answer that nobody waits for is late or repeated, and is dropped.
void Link::settle(const ycontrol::Message& message) {
    const auto request = std::ranges::find(sent_, message.id, &Request::id);
    noteProgress(request != sent_.end() ? &*request : nullptr);
    if (request == sent_.end()) return log::debug("dropped a late answer from {}", subsystem_);
    Answer answer{Outcome::Answered, std::nullopt, message, base::Clock::now() - request->sent};
    if (const auto* refusal = message.as<ycontrol::Failure>()) {
        auto& error = answer.error.emplace(ycontrol::toError(*refusal).blame(subsystem_));
        error.message = fmt::format("{} refused {}: {}", subsystem_, request->what, error.message);
    }
    request->answer.set(std::move(answer));
    if (request->kind == Kind::Call) aftermath_ = "the end of " + request->what;
    // One that is not paced takes requests in order, so it will not come back to earlier ones.
    for (auto earlier = sent_.begin(); earlier != request && !channel.isPaced();)
        earlier = earlier->isGivenUp ? sent_.erase(earlier) : std::next(earlier);
    sent_.erase(request);
    dispatchQueued();
}

void Link::setOpen(bool open) {
    isOpen_ = open;
    dispatchQueued();
}

void Link::setInTransaction(bool inTransaction) {
    isInTransaction_ = inTransaction;
    dispatchQueued();
}

void Link::fail(Outcome outcome, const std::string& reason, bool all) {
    isInTransaction_ = false;
    if (std::exchange(hasCostAWrite_, false)) stuck_.cancel();
    for (auto* requests : {&sent_, &queued_}) {
        requests->remove_if([&](const Request& request) {
            if (!all && !request.isOfTransaction()) return false;
            request.answer.set(failure(outcome, reason + " during " + request.what));
            return true;
        });
    }
}

bool Link::failReads(const std::string& reason) {
    sent_.remove_if([&](const Request& request) {
        if (!request.isOfTransaction())
            request.answer.set(failure(Outcome::Busy, reason + " during " + request.what));
        return !request.isOfTransaction();
    });
    const bool hasStep = !sent_.empty();
    dispatchQueued();
    return hasStep;
}

std::optional<Link::Progress> Link::progress() const {
    const auto step = std::ranges::find_if(sent_, &Request::isOfTransaction);
    if (step == sent_.end()) return std::nullopt;
    if (const auto left = std::min(channel.waiting(), transactionBytes_); left != 0)
        return Progress{"the transfer", transactionBytes_ - left, transactionBytes_};
    return Progress{step->what, step->progress.done, step->progress.total};
}

}  // namespace backplane::server
