#pragma once

#include "server/engine/engine.hpp"

namespace backplane::server {

/// An operation's input or output, or a notification, below the ancestors that name its place.
struct Standalone {
    model::NodePtr root;
    model::Node* node;
};

/// Reads the children of each element, which may be null, as the content of the node at `path`.
/// Adds defaults and checks the constraints against running, or throws an Error.
[[nodiscard]] Standalone bindOperation(Core& core, const model::Path& path,
                                       const std::vector<const model::Element*>& contents);

/// Throws access-denied unless the client may run this rpc or action (RFC 8341 section 3.4.4).
void requireExec(Core& core, const Client& client, const model::Path& path);

/// Runs an rpc or action, in the server or in every sub-agent that registered it, and returns
/// its checked output. The children of `input`, which may be null, are its arguments.
Task<Standalone> call(Core& core, Client client, model::Path path, const model::Element* input);

}  // namespace backplane::server
