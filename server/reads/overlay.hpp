#pragma once

#include <unordered_map>
#include <unordered_set>

#include "model/tree/node.hpp"

namespace backplane::server {

/// What one read has gathered, below ancestors that have their keys alone.
class Overlay {
public:
    explicit Overlay(const model::Schema& schema) : root_(schema.root(), nullptr) {}

    model::Node& root() { return root_; }

    /// What sub-agents said of where these nodes came from.
    std::unordered_map<const model::Node*, std::string> origins;

private:
    model::Node root_;
};

/// Lends an overlay's nodes to running, so that the two are filtered and printed as one tree with
/// no copy of either. It must end before anything else touches running.
class Graft {
public:
    Graft(Overlay& overlay, model::Node& running) : overlay_(overlay) {
        lend(overlay.root(), running);
    }
    Graft(const Graft&) = delete;
    Graft& operator=(const Graft&) = delete;
    ~Graft();

    /// An identity of ietf-origin, for a configuration node.
    [[nodiscard]] std::string_view originOf(const model::Node& node) const;

private:
    struct Loan {
        model::Node* node;
        model::Node* home;
        model::NodePtr displaced;
    };

    void lend(model::Node& from, model::Node& to);

    Overlay& overlay_;
    std::vector<Loan> loans_;
    std::unordered_map<const model::Node*, std::string_view> origins_;
    std::unordered_set<const model::Node*> foreign_;  ///< Configuration that only a sub-agent has.
};

}  // namespace backplane::server
