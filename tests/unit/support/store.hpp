#pragma once

#include <string>
#include <vector>

#include "model/edit/editor.hpp"

namespace backplane::test {

/// Compiles modules from tests/models, Backplane's own and the system's, once per set of names.
model::SchemaPtr loadSchema(const std::vector<std::string>& names);

/// Applies XML elements or a JSON object, and settles. Throws with the changes left in the set.
void applyEdit(model::ChangeSet& changes, const std::string& text,
               model::EditOperation operation = model::EditOperation::Merge, bool trusted = false);

std::string asXml(const model::Node& root);
std::string asJson(const model::Node& root);

/// A configuration that takes edits as the server's running datastore does.
struct Store {
    explicit Store(const std::vector<std::string>& modules);

    /// Commits the edit, or throws and changes nothing.
    void commit(const std::string& edit);
    /// The error that the edit ends in; its tag is "accepted" if there is none.
    base::Error refusal(const std::string& edit);
    /// The values that an XPath expression selects, with a space between them.
    [[nodiscard]] std::string values(const std::string& expression) const;

    model::Tree tree;
};

}  // namespace backplane::test
