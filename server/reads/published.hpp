#pragma once

#include "model/query/selection.hpp"
#include "server/bus/subsystem.hpp"
#include "server/reads/graft.hpp"

namespace backplane::server {

/// Adds to a read what the server keeps of the state that a card has published.
void addPublished(const Subsystem& subsystem, const model::Selection& selection, Graft& graft,
                  model::Node& root);
/// True if the card reports something at or below the node, and has not been publishing it.
[[nodiscard]] bool reportsUnpublished(const Subsystem& subsystem, const model::SchemaNode& node);

}  // namespace backplane::server
