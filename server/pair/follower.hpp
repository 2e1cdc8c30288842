#pragma once

#include "server/pair/pipe.hpp"
#include "server/pair/replica.hpp"

namespace backplane::server {

/// Connects to the other node, and hands the replica what that sends while it is active.
class Follower {
public:
    struct Handlers {
        std::function<notes::Hello()> hello;
        base::Callback changed;
        std::function<void(const notes::Bye& farewell)> handedOver;
    };
    enum class Stage : std::uint8_t { Apart, Waiting, CatchingUp, InStep };

    Follower(Runtime& runtime, const Options& options, Replica& replica, Handlers handlers)
        : runtime_(runtime), options_(options), replica_(replica), handlers_(std::move(handlers)) {}

    /// Not from a handler. An empty endpoint is nobody's.
    void follow(const std::string& endpoint);
    /// Disconnects, and waits until the store is at rest.
    Task<> leave();

    [[nodiscard]] Stage stage() const { return stage_; }
    /// What the active node last said of itself.
    [[nodiscard]] const notes::Offer& offer() const { return offer_; }
    /// It has heard from an active node, and has not been in step since.
    [[nodiscard]] bool isBehind() const { return isBehind_; }
    [[nodiscard]] const std::string& problem() const { return problem_; }

private:
    void reset();
    void receive(std::string_view frame);
    void part(const std::string& problem, base::Duration delay);
    Task<> work();
    Task<> take(Note note, unsigned connection);

    Runtime& runtime_;
    const Options& options_;
    Replica& replica_;
    Handlers handlers_;
    std::string endpoint_;
    Stage stage_ = Stage::Apart;
    unsigned connection_ = 0;
    notes::Offer offer_;
    bool isBehind_ = false;
    std::string problem_;
    std::deque<Note> inbox_;
    bool isWorking_ = false;
    Condition rested_{runtime_.loop};
    base::Timer parting_{runtime_.loop};
    std::optional<Pipe> pipe_;
    std::optional<ycontrol::Dealer> dealer_;
};

}  // namespace backplane::server
