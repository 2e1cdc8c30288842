#pragma once

#include "subagent/sdk/callbacks.hpp"
#include "subagent/sdk/mirror.hpp"

namespace backplane::sil {

/// A sub-agent's side of transactions: it runs the phases, and undoes its own work on failure.
class Participant {
public:
    Participant(const Callbacks& callbacks, const model::SchemaPtr& schema)
        : callbacks_(callbacks), schema_(schema), mirror_(schema) {}

    /// Each returns `ok` or `error`.
    ycontrol::Body start(const ycontrol::StartTransaction& request);
    ycontrol::Body advance(const ycontrol::ContinueTransaction& request);
    void cancel(const std::string& transactionId);
    /// Drops the open transaction, and rolls back what it applied. False if that failed.
    bool abandon();
    void changeSchema(const model::SchemaPtr& schema);

    /// True if it knows exactly what it has committed.
    [[nodiscard]] bool canResume() const { return isCertain_; }
    [[nodiscard]] bool holdsConfiguration() const { return mirror_.holdsMoreThanDefaults(); }

    bool reverseDeletes = false;
    std::function<void()> onReplayed;

private:
    /// Edits on their way through the phases. Whole-change callbacks count as further steps.
    struct Batch {
        Batch(std::shared_ptr<Frame> shared, std::vector<EditPtr> bound,
              std::size_t changeCallbacks);
        Batch(const Batch&) = delete;
        Batch& operator=(const Batch&) = delete;
        ~Batch();

        std::shared_ptr<Frame> frame;
        std::vector<EditPtr> edits;
        std::size_t steps;
        std::size_t applied = 0;
        std::size_t committed = 0;
        bool isFullReplay = false;
        std::size_t failedAt = SIZE_MAX;
    };

    enum class Phase : std::uint8_t { Validate, Apply, Commit, Rollback };

    std::vector<EditPtr> replayEdits(const std::shared_ptr<Frame>& frame,
                                     std::vector<EditPtr> loads, bool isFull);
    [[nodiscard]] bool has(const Batch& batch, std::size_t step, Phase phase) const;
    void call(Batch& batch, std::size_t step, Phase phase) const;
    void run(Batch& batch, Phase phase) const;
    void commit();
    ycontrol::Body fail();
    [[nodiscard]] std::unique_ptr<Batch> reversed(const Batch& batch,
                                                  std::span<const EditPtr> edits,
                                                  std::size_t changeCallbacks);
    void rollBack(Batch& batch);

    const Callbacks& callbacks_;
    model::SchemaPtr schema_;
    Mirror mirror_;
    std::unique_ptr<Batch> open_;
    bool isCertain_ = false;
};

[[nodiscard]] Context contextOf(const ycontrol::Caller& caller, std::string target = "");
[[nodiscard]] Context contextOf(const ycontrol::StartTransaction& request);

}  // namespace backplane::sil
