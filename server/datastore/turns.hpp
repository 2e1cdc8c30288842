#pragma once

#include <list>

#include "model/tree/footprint.hpp"
#include "server/runtime/task.hpp"

namespace backplane::server {

/// Lets work go side by side where its claims do not conflict, and in the order of arrival where
/// they do. Whoever waits holds nothing, so there is no deadlock. A claim on everything lets later
/// work pass until all earlier work has ended, since that may hang on one card.
class Turns {
public:
    /// A place in the order, with a claim that only grows.
    class Ticket {
    public:
        Ticket(Turns& turns, model::Footprint claim);
        Ticket(const Ticket&) = delete;
        Ticket& operator=(const Ticket&) = delete;
        ~Ticket();

        /// Waits until all that it has asked for is granted. Meanwhile it holds none of it.
        Task<> wait();
        /// Asks for more, and returns true if that is granted at once. Work that `isUnderWay` on
        /// the cards goes ahead of earlier work that is still waiting.
        bool add(const model::Footprint& more, bool isUnderWay);

    private:
        friend class Turns;

        [[nodiscard]] bool mayHave(const model::Footprint& claim, bool passesWaiters) const;

        Turns& turns_;
        std::uint64_t number_;
        std::list<Ticket*>::iterator place_;
        model::Footprint claim_;
        std::optional<model::Footprint> denied_;
        bool isGranted_ = false;
        std::optional<Future<>> waiter_;
    };
    using Turn = std::unique_ptr<Ticket>;

    explicit Turns(base::Loop& loop) : loop_(loop), ended_(loop) {}

    Task<Turn> take(model::Footprint claim);
    /// Waits for the end of all that has come so far, and holds up nothing that comes later.
    Task<> awaitEarlier();
    /// How many hold a turn or wait for one.
    [[nodiscard]] std::size_t size() const { return tickets_.size(); }

    [[nodiscard]] static model::Footprint everything();
    [[nodiscard]] static model::Footprint candidate();
    /// Held by whatever starts, extends, adds to or ends a confirmed commit.
    [[nodiscard]] static model::Footprint confirmation();
    [[nodiscard]] static model::Footprint card(const std::string& id);

private:
    void grant();

    base::Loop& loop_;
    std::list<Ticket*> tickets_;
    std::uint64_t lastNumber_ = 0;
    Condition ended_;
};

}  // namespace backplane::server
