#pragma once

#include <deque>

#include "subagent/sdk/batch.hpp"
#include "subagent/sdk/mirror.hpp"
#include "subagent/sdk/refusals.hpp"

namespace backplane::sil {

/// A sub-agent's side of transactions: it runs the phases, and undoes its own work on failure.
class Participant {
public:
    struct Handlers {
        std::function<void()> replayed;
        /// Follows each callback.
        std::function<void(std::size_t done, std::size_t total)> progress;
        /// A commit has changed a refused entry, so a replay of differences may get further.
        std::function<void()> mayHeal;
    };

    Participant(const Callbacks& callbacks, const model::SchemaPtr& schema, Handlers handlers)
        : callbacks_(callbacks), schema_(schema), mirror_(schema), handlers_(std::move(handlers)) {}

    /// Each returns the answer.
    ycontrol::Body start(const ycontrol::StartTransaction& request, EditBinder bound);
    ycontrol::Body advance(const ycontrol::ContinueTransaction& request);
    [[nodiscard]] ycontrol::VerifyResponse verify() const;
    void cancel(const std::string& transactionId);
    /// Drops the open transaction, and rolls back what it applied. False if that failed.
    bool abandon();
    /// The mirror follows at the next replay. Until then the server may be the wrong one.
    void changeSchema(const model::SchemaPtr& schema) { schema_ = schema; }
    /// The hardware may no longer hold what was committed. Only a full replay that starts after
    /// this call ends the doubt, whichever server sends it.
    void doubt() { knowledge_ = Knowledge::None; }

    /// True if it knows exactly what it has committed.
    [[nodiscard]] bool canResume() const { return knowledge_ == Knowledge::Exact; }
    /// Empty unless it can resume, and has left nothing out.
    [[nodiscard]] std::string exactDigest() const;
    [[nodiscard]] bool holdsConfiguration() const { return mirror_.holdsMoreThanDefaults(); }

    /// True if a read is about a configured entry that it has deleted, or never programmed.
    [[nodiscard]] bool lacks(model::Path read) const;

    ycontrol::DeleteOrder deleteOrder;
    bool skipsRefused = false;

private:
    /// What the mirror says of the hardware. Only the end of a full replay makes it good.
    enum class Knowledge : std::uint8_t {
        None,
        Rebuilding,
        ButForRefused,  ///< A sweep may have taken entries that the replay left out.
        Exact,
    };

    struct UndoStep {
        unsigned order;
        std::function<void()> run;
    };

    void followSchema(const Context& context, std::span<const EditPtr> loads);
    std::vector<EditPtr> replayEdits(const std::shared_ptr<Frame>& frame,
                                     std::vector<EditPtr> loads);
    void run(Phase phase, unsigned lastWave = UINT_MAX);
    bool mayGoOnWithout(std::size_t step);
    void leaveOut(std::size_t step, Phase phase);
    void commit();
    ycontrol::Body fail(bool waits);
    [[nodiscard]] std::shared_ptr<Batch> reversed(const Batch& batch,
                                                  std::span<const EditPtr> edits,
                                                  std::size_t changeCallbacks);
    void planUndo(const std::shared_ptr<Batch>& batch);
    bool undo(unsigned lastStep);

    const Callbacks& callbacks_;
    model::SchemaPtr schema_;
    Mirror mirror_;
    Handlers handlers_;
    Knowledge knowledge_ = Knowledge::None;
    Refusals refusals_;
    std::string transaction_;  ///< The id of the one that is open, or being undone.
    std::shared_ptr<Batch> open_;
    bool isFullReplay_ = false;
    bool touchesRefused_ = false;
    std::deque<UndoStep> undo_;
};

[[nodiscard]] Context contextOf(const ycontrol::Caller& caller, std::string target = "");
[[nodiscard]] Context contextOf(const ycontrol::StartTransaction& request, bool isHook);

}  // namespace backplane::sil
