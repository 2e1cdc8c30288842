#include "cli/connection/user_files.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include <map>

#include "base/descriptor.hpp"

namespace backplane::cli {
namespace {

namespace fs = std::filesystem;

constexpr std::size_t indexesKept = 8;
/// Rises with any change to the layout of an index.
constexpr int indexFormat = 1;

/// By the XDG Base Directory Specification.
fs::path ownFolder(const char* variable, const char* belowHome) {
    const auto isAbsolute = [](const char* path) { return path != nullptr && *path == '/'; };
    const char* given = std::getenv(variable);
    const char* home = std::getenv("HOME");
    if (!isAbsolute(given) && !isAbsolute(home)) return {};
    return (isAbsolute(given) ? fs::path(given) : fs::path(home) / belowHome) / "backplane";
}

bool makePrivate(const fs::path& folder) {
    std::error_code failure;
    if (!folder.empty() && create_directories(folder, failure))
        permissions(folder, fs::perms::owner_all, failure);
    return !folder.empty() && !failure;
}

}  // namespace

fs::path historyFile() {
    const auto folder = ownFolder("XDG_STATE_HOME", ".local/state");
    return makePrivate(folder) ? folder / "history" : "";
}

CachedIndex::CachedIndex(const std::string& key) {
    const auto folder = ownFolder("XDG_CACHE_HOME", ".cache");
    if (folder.empty()) return;
    file_ = folder / fmt::format("schema-{}-{:016x}", indexFormat, std::hash<std::string>()(key));
    const base::Descriptor file(::open(file_.c_str(), O_RDONLY | O_CLOEXEC));
    struct stat status {};
    if (!file || ::fstat(file.get(), &status) != 0 || status.st_uid != ::geteuid()) return;
    const auto size = std::size_t(status.st_size);
    void* start = ::mmap(nullptr, size, PROT_READ, MAP_PRIVATE, file.get(), 0);
    if (start == MAP_FAILED) return;
    mapped_ = {static_cast<char*>(start), [size](char* mapped) { ::munmap(mapped, size); }};
    size_ = size;
}

void CachedIndex::save(std::string_view index) const {
    if (!makePrivate(file_.parent_path())) return;
    try {
        base::writeFile(file_, index);
        std::multimap<fs::file_time_type, fs::path> all;
        for (const auto& entry : fs::directory_iterator(file_.parent_path())) {
            if (entry.path().filename().string().starts_with("schema-"))
                all.emplace(entry.last_write_time(), entry.path());
        }
        while (all.size() > indexesKept) fs::remove(all.extract(all.begin()).mapped());
    } catch (const std::exception&) {
        // The next command compiles the modules again.
    }
}

}  // namespace backplane::cli
