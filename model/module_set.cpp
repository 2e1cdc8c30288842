#include "model/module_set.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <optional>

#include "model/error.hpp"
#include "model/text.hpp"

namespace backplane::model {
namespace {

namespace fs = std::filesystem;

constexpr int namedFileRank = 0;
constexpr int builtInRank = 1'000'000;
constexpr int systemRank = builtInRank + 1;

/// Takes the next word, string, brace or semicolon from YANG text.
std::string_view nextToken(std::string_view& text) {
    for (text = trim(text); text.starts_with("//") || text.starts_with("/*"); text = trim(text)) {
        const std::string_view close = text[1] == '/' ? "\n" : "*/";
        const auto end = text.find(close, 2);
        text.remove_prefix(end == std::string_view::npos ? text.size() : end + close.size());
    }
    if (text.empty()) return text;
    const bool isString = text[0] == '"' || text[0] == '\'';
    std::size_t end = 1;
    if (isString) {
        while (end < text.size() && text[end] != text[0]) {
            end += text[0] == '"' && text[end] == '\\' ? 2 : 1;
        }
        ++end;
    } else if (text[0] != '{' && text[0] != '}' && text[0] != ';') {
        end = text.find_first_of(" \t\n\r{};");
    }
    const auto token = text.substr(0, end);
    text.remove_prefix(token.size());
    return token;
}

std::string unquote(std::string_view token) {
    const bool isString = token.size() >= 2 && (token[0] == '"' || token[0] == '\'');
    return std::string(isString ? token.substr(1, token.size() - 2) : token);
}

/// Reads the name and the newest revision from the text: a file's name may say anything.
ModuleFile describe(std::string text) {
    ModuleFile file{"", "", std::move(text)};
    std::string_view rest = file.text;
    int depth = 0;
    std::string_view keyword;
    bool startsStatement = true;
    for (auto token = nextToken(rest); !token.empty(); token = nextToken(rest)) {
        if (depth == 0 && (keyword == "module" || keyword == "submodule"))
            file.name = unquote(token);
        if (depth == 1 && keyword == "revision")
            file.revision = std::max(file.revision, unquote(token));
        keyword = startsStatement ? token : "";
        startsStatement = token == "{" || token == "}" || token == ";";
        depth += token == "{" ? 1 : token == "}" ? -1 : 0;
    }
    return file;
}

ModuleFile load(const fs::path& path) {
    auto bytes = readFile(path);
    auto text = fromUnicode(bytes).value_or(std::move(bytes));
    const bool hasLineFeeds = text.find('\n') != std::string::npos;
    if (hasLineFeeds) std::erase(text, '\r');
    std::ranges::replace(text, '\r', '\n');
    std::ranges::replace(text, '\f', ' ');
    if (text.ends_with('\x1A')) text.pop_back();
    if (const auto bad = findBadCharacter(text); bad != std::string::npos) {
        throw Error("operation-failed",
                    fmt::format("{}: line {}: a character is not printable UTF-8; save it as UTF-8",
                                path.string(), 1 + std::count(text.data(), &text[bad], '\n')));
    }
    auto file = describe(std::move(text));
    if (file.name.empty()) {
        throw Error("operation-failed",
                    fmt::format("{}: line 1: no module statement; it is not YANG", path.string()));
    }
    return file;
}

}  // namespace

ModuleFinder::ModuleFinder(const std::vector<std::string>& folders) : folders_(folders) {
    int rank = namedFileRank;
    for (const auto& folder : folders) {
        if (!fs::is_directory(folder)) {
            throw Error("operation-failed", fmt::format("--modpath {} is not a folder", folder));
        }
        scan(folder, ++rank, true);
    }
    for (const char* folder : {"/usr/local/share/yang", "/usr/share/yang", "/usr/share/yuma"}) {
        scan(folder, systemRank, true);
        folders_.emplace_back(folder);
    }
}

void ModuleFinder::scan(const fs::path& folder, int rank, bool recursive) {
    std::error_code ignored;
    fs::recursive_directory_iterator entry(folder, fs::directory_options::skip_permission_denied,
                                           ignored);
    for (; entry != fs::recursive_directory_iterator(); entry.increment(ignored)) {
        if (!recursive) entry.disable_recursion_pending();
        if (entry->path().extension() != ".yang") continue;
        const auto stem = entry->path().stem().string();
        candidates_.push_back({stem.substr(0, stem.find('@')), entry->path(), rank});
    }
}

ModuleChoice ModuleFinder::choose(const std::string& spec) {
    if (spec.find('/') == std::string::npos && !spec.ends_with(".yang")) {
        const auto at = spec.find('@');
        auto file = find(spec.substr(0, at), at == std::string::npos ? "" : spec.substr(at + 1));
        return {file.name, file.revision};
    }
    auto file = load(spec);
    candidates_.push_back({file.name, spec, namedFileRank});
    scan(fs::absolute(spec).parent_path(), builtInRank - 1, false);
    return {file.name, file.revision};
}

ModuleFile ModuleFinder::find(const std::string& name, const std::string& revision) const {
    std::optional<ModuleFile> best;
    int bestRank = 0;
    const auto offer = [&](ModuleFile file, int rank) {
        if (file.name != name || (!revision.empty() && file.revision != revision)) return;
        if (best && (rank > bestRank || (rank == bestRank && file.revision <= best->revision)))
            return;
        best = std::move(file);
        bestRank = rank;
    };
    for (const auto& candidate : candidates_) {
        if (candidate.name == name) offer(load(candidate.file), candidate.rank);
    }
    for (auto& file : builtInModules()) {
        if (file.name == name) offer(describe(std::move(file.text)), builtInRank);
    }
    if (!best) {
        throw Error("operation-failed",
                    fmt::format("module {}{}{} was not found in {}; add its folder to --modpath",
                                name, revision.empty() ? "" : "@", revision, join(folders_, ", ")));
    }
    return std::move(*best);
}

}  // namespace backplane::model
