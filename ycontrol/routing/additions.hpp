#pragma once

#include <map>

#include "model/edit/delta.hpp"
#include "model/tree/path.hpp"

namespace backplane::ycontrol {

/// The part of a change that SIL code has made itself, in a hook or in a write of its own.
///
/// That code may ask for no callback. The wish holds for the very change that it has made, so it
/// ends when anyone changes that node again, in the same draft or in running.
class Additions {
public:
    /// `changes` lead from running to the present state. Those from `start` on are the work of
    /// edits at these targets.
    void note(std::vector<model::Path> targets, bool skipsCallback, model::ChangeSet& changes,
              std::size_t start);
    void add(const Additions& later);
    /// Drops the wishes that have ended. Call it after a change, and before making a plan.
    void review(model::ChangeSet& changes);

    /// True if the node lies at or below a target.
    [[nodiscard]] bool covers(const model::Node& node) const;
    /// True if no callback is wanted for any change at or below the node.
    [[nodiscard]] bool skips(const model::Node& node) const;
    [[nodiscard]] bool skipsMoveOf(const model::Node& entry) const;

private:
    struct Skip {
        model::Path path;
        std::size_t found = 0;  ///< A hash of the node in running.
        std::size_t left = 0;   ///< The same after the change.
    };
    struct Skips {
        std::map<std::string, Skip> nodes;  ///< By path, as are the moves.
        std::map<std::string, Skip> moves;
    };

    static void collect(const model::Delta& change, const std::vector<model::Path>& targets,
                        bool isCovered, Skips& skips);

    std::vector<model::Path> targets_;
    Skips skips_;
};

}  // namespace backplane::ycontrol
