#include "server/pair/fit.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "base/text.hpp"

namespace backplane::server {
namespace {

void keepFiles(const Options& options, const model::ModuleSet& active,
               const model::ModuleSet& own) {
    for (const auto& file : active.files) {
        if (own.file(file.name, "") != nullptr) continue;
        const auto name = file.name + (file.revision.empty() ? "" : "@") + file.revision + ".yang";
        if (name.find('/') != std::string::npos)
            throw base::Error(ErrorTag::InvalidValue,
                              base::inQuotes(name) + " is no module's file");
        create_directories(Catalog::copiesIn(options));
        base::writeFile(Catalog::copiesIn(options) / name, file.text);
    }
}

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

model::SchemaPtr schemaToFollow(const Options& options, const Catalog& catalog,
                                const model::ModuleSet& active, const model::SchemaPtr& current,
                                const Catalog& currentCatalog) {
    if (active == current->sources()) return current;
    auto schema = current;
    if (catalog.loaded != currentCatalog.loaded) {
        if (!catalog.loaded.empty()) keepFiles(options, active, current->sources());
        schema = catalog.choose(options).compile();
    }
    if (const auto found = misfits(active, schema->sources()); !found.empty()) {
        throw base::Error(ErrorTag::OperationFailed,
                          "its modules do not fit the active node's: " + base::join(found, "; "));
    }
    return schema->sources() == current->sources() ? current : schema;
}

}  // namespace backplane::server
