#pragma once

#include "server/telemetry/regions.hpp"
#include "server/telemetry/sample.hpp"

namespace backplane::server::telemetry {

/// What a subscription's filter says about places in the tree.
class Scope {
public:
    Scope(const model::Schema& schema, const Filter& filter);

    [[nodiscard]] bool touches(const Regions& regions) const;
    /// The nodes of the schema that it reads, with all below them.
    [[nodiscard]] std::vector<const model::SchemaNode*> targets() const;
    /// Equal for equal filters.
    [[nodiscard]] const std::string& key() const { return key_; }
    /// True if it tests no values but keys. Only then can it be judged on a part of the data, and
    /// only then do the functions below apply.
    [[nodiscard]] bool isPlain() const { return isPlain_; }

    /// A filter for what it selects inside the regions.
    [[nodiscard]] Filter within(const Regions& regions) const;
    /// What it selects of a tree that may hold more.
    [[nodiscard]] SamplePtr select(const Sample& sample, const model::Visible& visible) const;
    /// True if it selects the node for itself, and not only as the way to others.
    [[nodiscard]] bool takesWhole(const model::Node& node) const;

private:
    model::Selection selection_;
    bool isPlain_;
    std::string key_;
};

}  // namespace backplane::server::telemetry
