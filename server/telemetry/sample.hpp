#pragma once

#include "server/service/service.hpp"

namespace backplane::server::telemetry {

/// What one read has shown, as a tree of its own. It holds no snapshot, and any user's passwords
/// are masked in it.
struct Sample {
    base::Time time;
    base::Clock::time_point started;
    model::SchemaPtr schema{};
    model::NodePtr root{};
    std::size_t nodes = 0;
};

using SamplePtr = std::shared_ptr<const Sample>;

/// A sample has only what belongs in it, so this prints all of it.
inline const model::PrintOptions asSampled{model::Defaults::ReportAll};

/// Adds to the sample what a printer would print with these options.
void copyInto(Sample& sample, const model::Node& root, const model::PrintOptions& options);
Task<SamplePtr> takeSample(Service& service, Read request);
/// A filter for all that any of the paths leads to.
[[nodiscard]] Filter filterOf(const model::Schema& schema, const std::vector<model::Path>& paths);

}  // namespace backplane::server::telemetry
