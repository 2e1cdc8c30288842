#pragma once

#include <optional>
#include <string>

#include "tests/unit/support/plain.hpp"

namespace backplane::test {

/// What an edit should do, worked out without the code under test. The operations follow RFC 6241
/// section 7.2; cases, `when`, defaults and all constraints come from libyang's full validation.
struct Oracle {
    explicit Oracle(const model::Schema& schema);

    /// Applies the edit, or changes nothing and returns the reason. A broken constraint does not
    /// stop an edit, as in the candidate datastore: it shows in `violation`.
    std::optional<std::string> apply(const Plain& edit, model::EditOperation defaultOperation);

    Plain data;           ///< Without defaults.
    std::string listing;  ///< With them.
    std::optional<std::string> violation;
};

/// The listing of XML or JSON as libyang reads and completes it, or else libyang's complaint.
std::string listingByLibyang(const model::Schema& schema, const std::string& text);

}  // namespace backplane::test
