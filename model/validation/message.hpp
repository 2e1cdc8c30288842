#pragma once

// The input and output of operations, and notifications. RFC 8342 section 6.1 lets their
// constraints read the operational datastore.

#include "model/tree/path.hpp"
#include "model/validation/constraints.hpp"

namespace backplane::model {

/// An operation's input or output, or a notification, below the ancestors that name its place.
struct Standalone {
    NodePtr root;
    Node* node;
};

/// A message, which hangs unlinked from the deepest of its ancestors that a tree has.
class Message {
public:
    /// Reads the children of each element, which may be null. Where there are several, lists are
    /// joined and the first value of a leaf stays. Throws an Error.
    Message(const Node& root, Path path, const std::vector<const Element*>& contents,
            Surroundings around);

    /// What its constraints read of the tree, with the keys that the message fixes. A reference
    /// whose target is there already needs nothing. The message is of no use afterwards.
    [[nodiscard]] std::vector<Path> needs() &&;
    /// Adds the defaults, checks the constraints and hashes the passwords, or throws an Error.
    [[nodiscard]] Standalone check() &&;

private:
    Path path_;
    NodePtr top_;
    Node* node_;
    Surroundings around_;
};

}  // namespace backplane::model
