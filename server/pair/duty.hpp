#pragma once

#include "server/pair/parts.hpp"

namespace backplane::server {

/// What only the active node has: the cards, the candidate, locks, and a pending commit's timer.
class Duty {
public:
    /// Throws an Error if the bus could not be opened later.
    Duty(const Parts& parts, std::vector<std::string> endpoints);

    /// Does to running what is due, opens the bus, and gives the cards a moment to come.
    /// `isRestart` says that neither node has kept running loaded. It ends early unless `isWanted`.
    Task<> takeUp(bool isRestart, std::function<bool()> isWanted);
    /// Holds the writes to these cards until each has come, or has had its time.
    Task<> expect(std::vector<std::string> cards, std::function<bool()> isWanted) const;
    [[nodiscard]] std::vector<std::string> liveCards() const;
    /// Call it once writes are refused, and not from a handler of the bus.
    Task<> layDown();
    /// Throws in-use if a client's work would be lost with the role. Call it between writes.
    Task<> requireQuiet() const;

private:
    Parts parts_;
    std::vector<std::string> endpoints_;
};

}  // namespace backplane::server
