#include "server/datastore/module_copies.hpp"

#include <map>
#include <set>

#include "base/descriptor.hpp"
#include "base/text.hpp"

namespace backplane::server {
namespace {

using CopiesByModule = std::multimap<std::string, std::filesystem::path>;

CopiesByModule listCopies(const Options& options) {
    CopiesByModule found;
    std::error_code noFolder;
    for (const auto& entry : std::filesystem::directory_iterator(copiesIn(options), noFolder)) {
        const auto stem = entry.path().stem().string();
        if (entry.path().extension() == ".yang")
            found.emplace(stem.substr(0, stem.find('@')), entry.path());
    }
    return found;
}

/// Writes those of `modules` that `isCopied` takes, and removes their other revisions.
void writeCopies(const Options& options, const CopiesByModule& old, const model::ModuleSet& modules,
                 const std::function<bool(const std::string& name)>& isCopied) {
    std::set<std::filesystem::path> wanted;
    for (const auto& file : modules.files) {
        if (!isCopied(file.name)) continue;
        const auto name = file.name + (file.revision.empty() ? "" : "@") + file.revision + ".yang";
        if (name.find('/') != std::string::npos)
            throw base::Error(ErrorTag::InvalidValue,
                              base::inQuotes(name) + " is no module's file");
        const auto& path = *wanted.insert(copiesIn(options) / name).first;
        if (exists(path) && base::readFile(path) == file.text) continue;
        create_directories(copiesIn(options));
        base::writeFile(path, file.text);
    }
    for (const auto& [module, path] : old) {
        if (modules.file(module, "") != nullptr && !wanted.contains(path))
            std::filesystem::remove(path);
    }
}

}  // namespace

std::filesystem::path copiesIn(const Options& options) {
    return std::filesystem::path(options.dataDir) / "modules";
}

void updateCopies(const Options& options, const model::ModuleSet& active,
                  const model::ModuleSet& own) {
    const auto old = listCopies(options);
    writeCopies(options, old, active, [&](const std::string& name) {
        return old.contains(name) || own.file(name, "") == nullptr;
    });
}

void restoreCopies(const Options& options, const model::ModuleSet& stored) {
    const auto old = listCopies(options);
    writeCopies(options, old, stored, [&](const std::string& name) { return old.contains(name); });
}

}  // namespace backplane::server
