#include "server/pair/follower.hpp"

#include "base/log.hpp"

namespace backplane::server {

using namespace std::chrono_literals;

void Follower::reset() {
    ++connection_;
    stage_ = Stage::Apart;
    inbox_.clear();
    pipe_.reset();
    parting_.cancel();
}

void Follower::follow(const std::string& endpoint) {
    if (endpoint == std::exchange(endpoint_, endpoint)) return;
    reset();
    dealer_.reset();
    if (endpoint.empty()) return;
    const auto connected = [this] {
        pipe_.emplace([this](std::string frame) { return dealer_.value().send(std::move(frame)); },
                      SIZE_MAX);
        pipe_->write(encodeNote(handlers_.hello()));
        stage_ = Stage::Waiting;
    };
    const auto disconnected = [this] {
        if (stage_ >= Stage::CatchingUp) log::warning("lost the link to node {}", offer_.id);
        reset();
        handlers_.changed();
    };
    try {
        const auto socket = replicationSocket(options_);
        dealer_.emplace(
            runtime_.loop, endpoint, socket, socket.keys ? socket.keys->publicKey : "",
            ycontrol::Dealer::Handlers{
                connected, [this](std::string_view frame) { receive(frame); }, disconnected});
    } catch (const base::Error& error) {
        log::error("{}", problem_ = "cannot reach the other node: " + error.message);
    }
}

Task<> Follower::leave() {
    follow("");
    while (isWorking_) co_await rested_.wait();
}

/// A note that was sent last gets a moment to leave.
void Follower::part(const std::string& problem, base::Duration delay) {
    if (problem != std::exchange(problem_, problem) && !problem.empty()) log::error("{}", problem);
    isBehind_ |= !problem.empty();
    reset();
    parting_.start(problem.empty() ? 0ms : 100ms,
                   [this, delay] { dealer_.value().reconnect(delay); });
    handlers_.changed();
}

void Follower::receive(std::string_view frame) {
    try {
        auto bytes = pipe_ ? pipe_->read(frame) : std::nullopt;
        if (!bytes) return;
        inbox_.push_back(Note::decode(*bytes));
    } catch (const base::Error& error) {
        return part("the node at " + endpoint_ + " is refused: " + error.message, 2s);
    }
    if (!std::exchange(isWorking_, true)) runtime_.tasks.spawn(work());
}

Task<> Follower::work() {
    while (!inbox_.empty()) {
        const auto connection = connection_;
        try {
            auto note = std::move(inbox_.front());
            inbox_.pop_front();
            // Records that came during one sync share the next.
            while (note.as<notes::Records>() != nullptr && !inbox_.empty() &&
                   inbox_.front().as<notes::Records>() != nullptr) {
                auto more = std::move(inbox_.front());
                inbox_.pop_front();
                note.body = std::move(more.body);
                std::ranges::move(more.records, std::back_inserter(note.records));
            }
            co_await take(std::move(note), connection);
        } catch (...) {
            const auto reason = currentErrors()[0].describe().substr(0, 2000);
            if (connection != connection_) continue;
            pipe_.value().end(encodeNote(notes::Bye{reason}));
            part(fmt::format("node {} cannot follow: {}", options_.pair.nodeId, reason), 2s);
        }
    }
    isWorking_ = false;
    rested_.notify();
}

Task<> Follower::take(Note note, unsigned connection) {
    const auto* copy = note.as<notes::Copy>();
    const auto* records = note.as<notes::Records>();
    if (const auto* bye = note.as<notes::Bye>()) {
        part(base::printable(bye->reason), bye->isRefusal ? 2s : 20ms);
        if (!bye->takesOver) co_return;
        if (bye->isValid) replica_.trust();
        handlers_.handedOver(*bye);
    } else if (note.as<notes::Joined>() != nullptr) {
        stage_ = Stage::InStep;
        isBehind_ = false;
        problem_.clear();
        replica_.isWarm = true;
        log::info("in step with node {}", offer_.id);
        handlers_.changed();
    } else if (const auto* offer = note.as<notes::Offer>()) {
        offer_ = *offer;
        offer_.id = base::printable(offer->id);
        isBehind_ = true;
        const auto position = co_await replica_.consider(offer_, note.records.at(0).items);
        if (connection != connection_) co_return;
        stage_ = Stage::CatchingUp;
        pipe_.value().write(encodeNote(notes::Want{position}));
        handlers_.changed();
    } else if (copy != nullptr || records != nullptr) {
        if (stage_ < Stage::CatchingUp)
            throw base::Error(ErrorTag::MalformedMessage, "no offer came");
        const auto ack = encodeNote(notes::Ack{copy != nullptr ? copy->ticket : records->ticket});
        co_await replica_.take(std::move(note));
        if (connection == connection_) pipe_.value().write(ack);
    }
}

}  // namespace backplane::server
