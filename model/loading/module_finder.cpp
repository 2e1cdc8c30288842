#include "model/loading/module_finder.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "base/error.hpp"
#include "base/text.hpp"

namespace backplane::model {
namespace {

using base::Error;

namespace fs = std::filesystem;
using FoundPtr = std::shared_ptr<const ModuleFinder::Found>;

constexpr int namedRank = 0;
constexpr int builtInRank = 1'000'000;
constexpr int systemRank = builtInRank + 1;

FoundPtr outlined(std::string origin, std::string text) {
    Outline outline(text);
    return std::make_shared<ModuleFinder::Found>(
        ModuleFinder::Found{std::move(origin), std::move(text), std::move(outline)});
}

FoundPtr load(const fs::path& path) {
    auto bytes = base::readFile(path);
    auto text = base::fromUnicode(bytes).value_or(std::move(bytes));
    const bool hasLineFeeds = text.find('\n') != std::string::npos;
    if (hasLineFeeds) std::erase(text, '\r');
    std::ranges::replace(text, '\r', '\n');
    std::ranges::replace(text, '\f', ' ');
    if (text.ends_with('\x1A')) text.pop_back();
    if (const auto bad = base::findBadCharacter(text); bad != std::string::npos) {
        throw Error(ErrorTag::OperationFailed,
                    fmt::format("{}: line {}: a character is not printable UTF-8; save it as UTF-8",
                                path.string(), 1 + std::count(text.data(), &text[bad], '\n')));
    }
    auto found = outlined(path, std::move(text));
    if (found->outline.name.empty()) {
        throw Error(ErrorTag::OperationFailed,
                    fmt::format("{}: line 1: no module statement; it is not YANG", path.string()));
    }
    return found;
}

std::vector<fs::path> yangFilesIn(const fs::path& folder, bool recursive) {
    std::vector<fs::path> files;
    std::error_code ignored;
    fs::recursive_directory_iterator entry(folder, fs::directory_options::skip_permission_denied,
                                           ignored);
    for (; entry != fs::recursive_directory_iterator(); entry.increment(ignored)) {
        // Hidden files are editors' locks and archives' metadata.
        const bool isHidden = entry->path().filename().string().starts_with('.');
        if (!recursive) entry.disable_recursion_pending();
        if (!isHidden && entry->path().extension() == ".yang" && entry->is_regular_file(ignored))
            files.push_back(entry->path());
    }
    std::ranges::sort(files);
    return files;
}

}  // namespace

ModuleFinder::ModuleFinder(const std::vector<std::string>& folders) : folders_(folders) {
    int rank = namedRank;
    for (const auto& folder : folders) {
        if (!fs::is_directory(folder)) {
            throw Error(ErrorTag::OperationFailed,
                        fmt::format("--modpath {} is not a folder", folder));
        }
        scan(folder, ++rank, true);
    }
    for (auto& file : builtInModules()) {
        candidates_.emplace(
            file.name,
            Candidate{"", builtInRank, outlined("Backplane's own", std::move(file.text))});
    }
    for (const char* folder : {"/usr/local/share/yang", "/usr/share/yang", "/usr/share/yuma"}) {
        scan(folder, systemRank, true);
        folders_.emplace_back(folder);
    }
}

void ModuleFinder::scan(const fs::path& folder, int rank, bool recursive) {
    for (const auto& file : yangFilesIn(folder, recursive)) {
        const auto stem = file.stem().string();
        candidates_.emplace(stem.substr(0, stem.find('@')), Candidate{file, rank});
    }
}

std::vector<const ModuleFinder::Found*> ModuleFinder::add(const fs::path& place) {
    const bool isFolder = fs::is_directory(place);
    std::map<std::string, const Found*> newest;
    // A file's name may say anything, so its text decides.
    for (const auto& file : isFolder ? yangFilesIn(place, true) : std::vector{place}) {
        const auto found = load(file);
        const auto& outline = found->outline;
        candidates_.emplace(outline.name, Candidate{file, namedRank, found});
        if (outline.isSubmodule && isFolder) continue;
        auto& best = newest[outline.name];
        if (best == nullptr || outline.revision > best->outline.revision) best = found.get();
    }
    if (newest.empty())
        throw Error(ErrorTag::OperationFailed,
                    fmt::format("there is no module in {}", place.string()));
    if (isFolder) folders_.insert(folders_.begin(), place);
    if (!isFolder) scan(fs::absolute(place).parent_path(), builtInRank - 1, false);
    std::vector<const Found*> modules;
    modules.reserve(newest.size());
    for (const auto& [name, found] : newest) modules.push_back(found);
    return modules;
}

const ModuleFinder::Found* ModuleFinder::tryFind(const std::string& name,
                                                 const std::string& revision) const {
    const Found* best = nullptr;
    int bestRank = 0;
    for (auto [entry, end] = candidates_.equal_range(name); entry != end; ++entry) {
        const auto& [file, rank, content] = entry->second;
        if (best != nullptr && rank > bestRank) continue;
        if (!content) entry->second.content = load(file);
        const auto& outline = content->outline;
        if (outline.name != name || (!revision.empty() && outline.revision != revision)) continue;
        if (best != nullptr && rank == bestRank && outline.revision <= best->outline.revision)
            continue;
        best = content.get();
        bestRank = rank;
    }
    return best;
}

const ModuleFinder::Found& ModuleFinder::find(const std::string& name,
                                              const std::string& revision) const {
    if (const auto* found = tryFind(name, revision)) return *found;
    throw Error(ErrorTag::OperationFailed,
                fmt::format("module {}{}{} was not found in {}; add its folder to --modpath", name,
                            revision.empty() ? "" : "@", revision, base::join(folders_, ", ")));
}

}  // namespace backplane::model
