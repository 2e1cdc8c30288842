#pragma once

#include "cli/connection/server.hpp"

namespace backplane::cli {

constexpr std::string_view serverNs = "urn:backplane:server";

/// The output of an operation, below the ancestors that name its place.
struct Output {
    Output(const model::Schema& schema, model::Path operation, const model::Element& content);

    model::NodePtr root;
    model::Node* node;
};

/// Runs an rpc or an action. `input` is XML.
Output invoke(Server& server, const model::Path& operation, const std::string& input,
              const std::string& label = "");
/// The <comment> parameter, or nothing.
[[nodiscard]] std::string commentOf(const Invocation& given);
/// Where relative paths start: the root, unless the shell has moved.
[[nodiscard]] model::Path placeOf(Server& server);
/// By its words alone.
[[nodiscard]] bool looksSecret(std::string_view text);
/// Tells the shell if the nodes hold what must not go into its history.
void noteSecrets(Server& server, const model::Node& node);
/// The entries of a list below a node, which may be null.
[[nodiscard]] inline model::Node::Instances entriesOf(const model::Node* parent,
                                                      std::string_view name) {
    return {parent != nullptr ? parent->child(name) : nullptr};
}

}  // namespace backplane::cli
