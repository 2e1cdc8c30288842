#pragma once

#include "server/telemetry/regions.hpp"

namespace backplane::server::telemetry {

/// One step from what a receiver holds to what is true, with the operations of YANG Patch.
struct Change {
    enum class Operation : std::uint8_t { Create, Delete, Insert, Move, Replace };

    Operation operation;
    const model::Node* node;
    const model::Node* after = nullptr;  ///< The entry in front of one that is placed, if any.
    /// If set, `node` has new instances of this child, which no path can tell apart.
    const model::SchemaNode* child = nullptr;
};

/// The lists ordered by the user of which the regions bring a new entry, but not the order.
[[nodiscard]] Regions listsToPlaceIn(const model::Node& held, const model::Node& fresh,
                                     const Regions& regions);

/// Brings a tree up to date, and notes each step. The steps hold until the tree next changes.
class Comparison {
public:
    /// `held` becomes as `fresh` is, but for the places that are spared. May be null.
    void compareAll(model::Node& held, const model::Node& fresh, const Regions* spared);
    /// The same inside the regions alone. `fresh` may be null. An entry that is left with only its
    /// keys goes, unless `fresh` has it or `stays` holds.
    void compareWithin(model::Node& held, const model::Node* fresh, const Regions& regions,
                       const model::Visible& stays, const Regions* spared = nullptr);

    std::vector<Change> changes;
    Regions unsure;  ///< These must be read again.

private:
    void compareInstances(model::Node& held, const model::Node* fresh,
                          const model::SchemaNode& child, const Regions* spared);
    void compareUnnamed(model::Node& held, const model::Node* fresh,
                        const model::SchemaNode& child);
    void compareOrdered(model::Node& held, const model::Node& fresh, const model::SchemaNode& child,
                        const Regions* spared);
    void compareOne(model::Node& parent, model::Node* held, const model::Node* fresh,
                    const Regions* sparedInParent);
    void remove(model::Node& node);

    std::vector<model::NodePtr> removed_;
};

}  // namespace backplane::server::telemetry
