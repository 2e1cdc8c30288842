#include "server/pair/fit.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "base/text.hpp"

namespace backplane::server {
namespace {

std::vector<std::string> misfits(const model::ModuleSet& active, const model::ModuleSet& own) {
    std::vector<std::string> found;
    for (const auto& theirs : active.implemented) {
        const auto* ours = own.choice(theirs.name);
        if (isServerModule(theirs.name)) continue;
        if (ours == nullptr) {
            found.push_back(theirs.name + " is missing");
        } else if (ours->revision < theirs.revision) {
            found.push_back(fmt::format("{} has revision {}, which is older than {}", theirs.name,
                                        ours->revision, theirs.revision));
        } else if (ours->revision == theirs.revision) {
            for (const auto& feature : ours->disabledFeatures) {
                if (std::ranges::count(theirs.disabledFeatures, feature) == 0)
                    found.push_back(fmt::format("{} lacks the feature {}", theirs.name, feature));
            }
        }
    }
    for (const auto& theirs : active.files) {
        const auto* ours = own.file(theirs.name, theirs.revision);
        if (ours != nullptr && ours->revision == theirs.revision && ours->text != theirs.text &&
            !isServerModule(theirs.name))
            found.push_back(theirs.name + " has another text under the same revision");
    }
    return found;
}

}  // namespace

void requireCover(const model::ModuleSet& active, const model::ModuleSet& own) {
    if (const auto found = misfits(active, own); !found.empty()) {
        throw base::Error(ErrorTag::OperationFailed,
                          "its modules do not fit the active node's: " + base::join(found, "; "));
    }
}

}  // namespace backplane::server
