#pragma once

#include <set>

#include "base/error.hpp"
#include "model/edit/delta.hpp"

namespace backplane::model {

/// Checks the constraints of RFC 7950 section 8.1 on a settled tree, with the errors of section 15.
class Validator {
public:
    /// Leafrefs in `unchecked` need no instance.
    explicit Validator(std::set<const SchemaNode*> unchecked = {})
        : unchecked_(std::move(unchecked)) {}

    void checkAll(const Tree& tree, const base::Report& report = {}) const;
    /// Checks only what the change can have broken, given that the tree was valid before.
    void checkChange(const Tree& tree, const Delta& delta) const;

private:
    std::set<const SchemaNode*> unchecked_;
};

}  // namespace backplane::model
