#pragma once

#include <array>
#include <deque>

#include "server/bus/bus.hpp"
#include "server/runtime/client.hpp"
#include "ycontrol/routing/plan.hpp"

namespace backplane::server {

/// The bus's side of one transaction or replay: it takes a set of sub-agents through the phases,
/// each on all of them at once. Apply, commit and undo go in waves, so that callbacks run in the
/// order that one sub-agent would give them. A step throws Errors if any sub-agent fails it.
class Phases {
public:
    enum class Progress : std::uint8_t { None, Validated, Applied, Committed };

    struct Step {
        unsigned order;  ///< Steps of one order run side by side.
        ycontrol::Body body;
        std::string what;
    };

    struct Member {
        SubsystemPtr subsystem;
        unsigned epoch;
        Progress progress = Progress::None;
        std::vector<unsigned> waves{};
        std::deque<Step> steps{};  ///< What it has yet to be asked in this phase.
        std::optional<Future<Answer>> answer{};
        std::optional<base::Error> refusal{};
        std::array<base::Duration, 3> took{};         ///< Validate, apply and commit.
        std::vector<ycontrol::Plan::Place> places{};  ///< For error-index.

        /// Nothing has ended its conversation since the transaction began.
        [[nodiscard]] bool isWithUs() const { return subsystem->epoch == epoch; }
    };

    /// Gives a sub-agent's plan. One whose plan is empty is left out.
    using Planner = std::function<Task<ycontrol::Plan>(const Subsystem&)>;
    using Added = std::vector<std::pair<std::string, Answer>>;

    /// `header` is what every start-transaction says besides its edits.
    Phases(Bus& bus, const model::Schema& schema, ycontrol::StartTransaction header)
        : bus_(bus), schema_(schema.shared_from_this()), header_(std::move(header)) {}

    /// Only sub-agents that were admitted hear of the transaction.
    void admit(const SubsystemPtr& subsystem);
    Task<> announce(bool isRollback);
    /// Returns each answer that adds edits, with its sender's id.
    Task<Added> runHooks(ycontrol::HookType type, Planner planner);
    /// For a replay of differences that has none.
    void markUnchanged() { header_.ours.value().unchanged = true; }
    /// Cancels an earlier validation first.
    Task<> validate(Planner planner, bool evenIfEmpty = false);
    Task<> advance(Progress goal);
    /// `phase` is validate, apply, commit or rollback.
    Task<> complete(const char* phase);
    /// Takes every sub-agent back, and returns an error for each that could not go.
    Task<std::vector<base::Error>> undo(Planner reversePlanner);
    /// For when undo() itself fails. Every sub-agent that takes part is replayed in full.
    void abandon() noexcept;
    /// Only the first call counts.
    void finish();

    [[nodiscard]] const std::vector<Member>& members() const { return members_; }
    [[nodiscard]] const std::string& id() const { return header_.caller.transactionId; }
    /// Those admitted that have been in sync ever since.
    [[nodiscard]] std::vector<SubsystemPtr> audience() const;

private:
    [[nodiscard]] std::vector<Member> listeners(bool ycontrol::SystemCallbacks::*flag) const;
    void ask(Member& member, ycontrol::Body body, std::string what);
    static void takePlan(Member& member, ycontrol::Plan plan, ycontrol::StartTransaction& message);
    Task<> collect(std::vector<Member>& members, Progress goal, Added* added = nullptr);
    void take(Member& member, Answer answer, Progress goal, Added* added);
    void cancel();
    void schedule(Member& member, const std::string& phase, unsigned firstOrder) const;
    Task<> runSteps(std::vector<Member>& members, Progress goal);
    void planRollbacks(std::vector<Member>& asked) const;
    Task<> planReverses(std::vector<Member>& asked, Planner planner) const;

    Bus& bus_;
    model::SchemaPtr schema_;
    ycontrol::StartTransaction header_;
    std::vector<std::pair<SubsystemPtr, unsigned>> audience_;
    std::vector<Member> members_;
    std::vector<base::Error> undoErrors_;
    bool hasApplied_ = false;
    bool hasWaves_ = false;
    bool isFinished_ = false;
};

}  // namespace backplane::server
