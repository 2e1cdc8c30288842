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
        pipe_->write(encodeNote("hello", handlers_.hello()));
        stage_ = Stage::Waiting;
    };
    const auto disconnected = [this] {
        if (stage_ >= Stage::CatchingUp)
            log::warning("lost the link to node {}", offer_.text("id"));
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
        inbox_.push_back(std::move(*bytes));
    } catch (const base::Error& error) {
        return part("the node at " + endpoint_ + " is refused: " + error.message, 2s);
    }
    if (!std::exchange(isWorking_, true)) runtime_.tasks.spawn(work());
}

Task<> Follower::work() {
    while (!inbox_.empty()) {
        const auto connection = connection_;
        try {
            auto note = Note::decode(inbox_.front());
            inbox_.pop_front();
            // Records that came during one sync share the next.
            while (note.kind == "records" && !inbox_.empty() &&
                   inbox_.front().starts_with("7:records")) {
                auto more = Note::decode(inbox_.front());
                inbox_.pop_front();
                note.facts = std::move(more.facts);
                std::ranges::move(more.records, std::back_inserter(note.records));
            }
            co_await take(std::move(note), connection);
        } catch (...) {
            const auto reason = currentErrors()[0].describe().substr(0, 2000);
            if (connection != connection_) continue;
            pipe_.value().end(encodeNote("bye", {{"reason", reason}}));
            part(fmt::format("node {} cannot follow: {}", options_.pair.nodeId, reason), 2s);
        }
    }
    isWorking_ = false;
    rested_.notify();
}

Task<> Follower::take(Note note, unsigned connection) {
    const auto& facts = note.facts;
    if (note.kind == "bye") {
        part(base::printable(facts.text("reason")), facts.has("refused") ? 2s : 20ms);
        if (!facts.has("take-over")) co_return;
        if (facts.has("valid")) replica_.trust();
        handlers_.handedOver(facts);
    } else if (note.kind == "joined") {
        stage_ = Stage::InStep;
        isBehind_ = false;
        problem_.clear();
        replica_.isWarm = true;
        log::info("in step with node {}", offer_.text("id"));
        handlers_.changed();
    } else if (note.kind == "offer") {
        offer_ = facts;
        offer_["id"] = base::printable(facts.text("id"));
        isBehind_ = true;
        const auto want = replica_.consider(note);
        stage_ = Stage::CatchingUp;
        pipe_.value().write(encodeNote("want", want));
        handlers_.changed();
    } else if (note.kind == "copy" || note.kind == "records") {
        if (stage_ < Stage::CatchingUp)
            throw base::Error(ErrorTag::MalformedMessage, "no offer came");
        const auto ack = encodeNote("ack", {{"ticket", facts.text("ticket")}});
        co_await replica_.take(std::move(note));
        if (connection == connection_) pipe_.value().write(ack);
    }
}

}  // namespace backplane::server
