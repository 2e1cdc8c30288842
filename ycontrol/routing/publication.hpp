#pragma once

#include "model/tree/path.hpp"

namespace backplane::ycontrol {

/// State that a card says has changed. At each of the paths, `root` has all there is now.
struct Publication {
    /// The children of `value` are the node at the path. If it is null or has none, that is gone.
    /// Throws an Error.
    Publication(const model::Schema& schema, const std::string& path, const model::Element* value);

    /// Makes another tree the same at one of the paths.
    void copy(const model::Path& path, model::Node& into) const;

    model::NodePtr root;
    std::vector<model::Path> paths;
};

}  // namespace backplane::ycontrol
