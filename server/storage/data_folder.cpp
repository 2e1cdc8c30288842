#include "server/storage/data_folder.hpp"

#include <fcntl.h>
#include <fmt/core.h>
#include <pwd.h>
#include <sys/file.h>
#include <sys/stat.h>

namespace backplane::server {
namespace {

std::string userName(uid_t id) {
    const auto* entry = ::getpwuid(id);
    return entry != nullptr ? entry->pw_name : std::to_string(id);
}

}  // namespace

void requireUsable(const std::filesystem::path& path, FolderUse use) {
    const int wanted = use == FolderUse::Write ? R_OK | W_OK : R_OK;
    if (::faccessat(AT_FDCWD, path.c_str(), wanted, AT_EACCESS) == 0 || errno == ENOENT) return;
    const int cause = errno;
    if (cause == EROFS) {
        throw base::Error(
            ErrorTag::OperationFailed,
            fmt::format("{} is on a read-only file system; mount that for writing, or "
                        "save the configuration with --export",
                        path.string()));
    }
    struct stat status {};
    if (cause == EACCES && ::stat(path.c_str(), &status) == 0 && status.st_uid != ::geteuid()) {
        throw base::Error(
            ErrorTag::AccessDenied,
            fmt::format("{0} belongs to the user {1}, and backplaned runs as {2}; run it "
                        "as {1}, or give the data folder to {2} with chown -R",
                        path.string(), userName(status.st_uid), userName(::geteuid())));
    }
    errno = cause;
    throw base::systemError(
        fmt::format("cannot {} {}", use == FolderUse::Write ? "write to" : "read", path.string()));
}

base::Descriptor lockDataFolder(const std::filesystem::path& folder, FolderUse use) {
    if (use == FolderUse::Write) {
        std::error_code failure;
        if (create_directories(folder, failure)) base::syncFolderOf(canonical(folder));
        if (failure)
            throw base::Error(
                ErrorTag::OperationFailed,
                fmt::format("cannot create {}: {}", folder.string(), failure.message()));
        permissions(folder, std::filesystem::perms::owner_all, failure);
    }
    requireUsable(folder, use);
    base::Descriptor lock(::open(folder.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (!lock) throw base::systemError("cannot open " + folder.string());
    if (::flock(lock.get(), LOCK_EX | LOCK_NB) != 0) {
        throw base::Error(
            ErrorTag::InUse,
            fmt::format("another backplaned is using the data folder {}; stop it first",
                        folder.string()));
    }
    return lock;
}

}  // namespace backplane::server
