#pragma once

#include "server/pair/note.hpp"
#include "server/pair/pipe.hpp"
#include "server/transaction/journal.hpp"

namespace backplane::server {

/// Listens on --replication. While its node is active, it brings the other up to date, and then
/// holds each write until that has it too, or can no longer take over.
class Feeder final : public Standby {
public:
    struct Handlers {
        std::function<bool()> mayAcknowledge;
        std::function<void(const notes::Hello& hello)> greeted;
        std::function<Store::Items()> modules;  ///< The items that describe them.
        base::Callback changed;                 ///< In whether the other node belongs in the set.
    };

    Feeder(Runtime& runtime, const Options& options, Store& store, Handlers handlers);

    [[nodiscard]] bool sparesCommits() const override {
        return !link_ || link_->hello.sparesCommits;
    }
    std::uint64_t send(std::span<const Store::Record> records) override;
    std::uint64_t sendEverything() override;
    Task<bool> settle(std::uint64_t ticket, bool isWritten) override;

    /// This node leads from now on, and the other is in the set until it is noted otherwise.
    void start(std::uint32_t epoch, bool isOtherInSet);
    /// Lets the other node follow.
    void open();
    /// The other node hears the farewell last.
    void stop(notes::Bye farewell = {});
    /// True while writes wait for the other node.
    [[nodiscard]] bool mayBeInSet() const { return mayBeInSet_; }
    [[nodiscard]] bool holdsAWrite() const { return isSettling_; }
    /// It has all that was acknowledged, and so belongs in the set.
    [[nodiscard]] bool isInStep() const { return link_ && link_->stage >= Stage::InStep; }
    [[nodiscard]] bool isAwaited() const { return link_ && link_->stage >= Stage::Awaited; }
    [[nodiscard]] bool isSynchronized() const { return link_ && link_->stage == Stage::Joined; }
    [[nodiscard]] bool isCatchingUp() const { return link_ && link_->stage > Stage::Held; }
    /// Changes with the connection.
    [[nodiscard]] unsigned generation() const { return generation_; }
    void noteJoined();
    void noteRemoved();

    /// What the other node said of itself, while it is connected.
    [[nodiscard]] const notes::Hello* other() const { return link_ ? &link_->hello : nullptr; }
    /// Why the last node that came is not in step.
    [[nodiscard]] const std::string& problem() const { return problem_; }

private:
    enum class Stage : std::uint8_t {
        Held,       ///< Until this node is open, and the other is out of the set.
        Offered,    ///< It checks that it fits.
        Streaming,  ///< It gets a copy, and then each record.
        Awaited,    ///< Writes wait for it, though it may lack some earlier ones.
        InStep,
        Joined,
    };

    struct Link {
        explicit Link(Pipe carrier) : pipe(std::move(carrier)) {}

        Pipe pipe;
        notes::Hello hello;
        Stage stage = Stage::Held;
        bool hasEnded = false;
        /// By ticket. A copy has no text until it is made, and later records wait for that.
        std::map<std::uint64_t, std::string> unsent;
        std::map<std::uint64_t, std::size_t> open;  ///< The size of each that it has yet to store.
        std::size_t backlog = 0;                    ///< The bytes of both, less those of copies.
        std::set<std::uint64_t> copies;
        std::uint64_t target = 0;  ///< The ticket that ends this round of catching up.
        unsigned rounds = 0;
        base::Clock::time_point roundBegan{};
    };
    using LinkPtr = std::shared_ptr<Link>;

    void receive(const ycontrol::Peer& peer, std::string_view frame);
    void take(const LinkPtr& link, const Note& note);
    void greet(const LinkPtr& link, const notes::Hello& hello);
    void offer();
    std::uint64_t queueCopy(std::optional<Store::Position> position);
    Task<> copy(LinkPtr link, std::uint64_t ticket, std::optional<Store::Position> position);
    void pass(Link& link);
    void acknowledged(Link& link, std::uint64_t ticket);
    void awaitProgress();
    void drop(LinkPtr link, const std::string& problem, notes::Bye farewell = {});

    Runtime& runtime_;
    const Options& options_;
    Store& store_;
    Handlers handlers_;
    std::map<std::string, LinkPtr> links_;  ///< Every connection, by route.
    LinkPtr link_;
    unsigned generation_ = 0;
    std::uint32_t epoch_ = 0;
    bool isOpen_ = false;
    bool mayBeInSet_ = false;
    bool isSettling_ = false;
    std::uint64_t lastTicket_ = 0;
    std::uint64_t acknowledged_ = 0;
    std::string problem_;
    Condition changed_{runtime_.loop};
    base::Timer patience_{runtime_.loop};
    ycontrol::Router router_;
};

}  // namespace backplane::server
