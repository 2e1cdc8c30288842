#include "tests/simulation/disk.hpp"

#include <sqlite3.h>

#include <algorithm>
#include <filesystem>
#include <fstream>

namespace backplane::simulation {
namespace {

std::vector<Disk*> disks;
sqlite3_vfs* realSystem = nullptr;
sqlite3_vfs shimSystem{};

/// SQLite's own methods for an open file, with ours in place of those that write.
struct Methods {
    sqlite3_io_methods shim;
    const sqlite3_io_methods* real;
    std::string path;
    Disk* disk;
};

Disk* diskOf(std::string_view path) {
    return *std::ranges::find_if(disks,
                                 [&](const Disk* disk) { return path.starts_with(disk->folder); });
}

const Methods& methodsOf(sqlite3_file* file) {
    return *reinterpret_cast<const Methods*>(file->pMethods);
}

bool works(Disk* disk) {
    return disk->process.step() && (disk->failsIn == 0 || --disk->failsIn != 0);
}

int writeFile(sqlite3_file* file, const void* bytes, int size, sqlite3_int64 offset) {
    const auto& [shim, real, path, disk] = methodsOf(file);
    if (!works(disk) || world().now < disk->fullUntil) return SQLITE_FULL;
    const auto [entry, isFirst] = disk->unsynced.try_emplace(path);
    if (sqlite3_int64 length = 0; isFirst && real->xFileSize(file, &length) == SQLITE_OK)
        entry->second.size = length;
    if (offset < entry->second.size) {
        auto& old =
            entry->second.overwritten.emplace_back(offset, std::string(std::size_t(size), '\0'))
                .second;
        real->xRead(file, old.data(), size, offset);
    }
    return real->xWrite(file, bytes, size, offset);
}

int syncFile(sqlite3_file* file, int /*flags*/) {
    auto* disk = methodsOf(file).disk;
    if (!works(disk)) return SQLITE_IOERR_FSYNC;
    disk->unsynced.erase(methodsOf(file).path);
    // The process may also die just after the sync.
    disk->process.step();
    return SQLITE_OK;
}

int truncateFile(sqlite3_file* file, sqlite3_int64 size) {
    return methodsOf(file).disk->process.isDead ? SQLITE_IOERR_TRUNCATE
                                                : methodsOf(file).real->xTruncate(file, size);
}

int closeFile(sqlite3_file* file) {
    const std::unique_ptr<const Methods> methods(&methodsOf(file));
    file->pMethods = methods->real;
    return methods->real->xClose(file);
}

int openFile(sqlite3_vfs* /*system*/, const char* name, sqlite3_file* file, int flags,
             int* granted) {
    const int result = realSystem->xOpen(realSystem, name, file, flags, granted);
    if (result != SQLITE_OK || name == nullptr) return result;
    auto* methods = new Methods{*file->pMethods, file->pMethods, name, diskOf(name)};
    methods->shim.xWrite = writeFile;
    methods->shim.xSync = syncFile;
    methods->shim.xTruncate = truncateFile;
    methods->shim.xClose = closeFile;
    file->pMethods = &methods->shim;
    return result;
}

int deleteFile(sqlite3_vfs* /*system*/, const char* name, int /*syncFolder*/) {
    auto* disk = diskOf(name);
    if (disk->process.isDead) return SQLITE_IOERR_DELETE;
    disk->unsynced.erase(name);
    return realSystem->xDelete(realSystem, name, 0);
}

}  // namespace

Disk::Disk(Mortal& writer, std::string place) : process(writer), folder(std::move(place)) {
    disks.push_back(this);
    if (disks.size() > 1) return;
    realSystem = sqlite3_vfs_find(nullptr);
    shimSystem = *realSystem;
    shimSystem.zName = "simulated";
    shimSystem.xOpen = openFile;
    shimSystem.xDelete = deleteFile;
    sqlite3_vfs_register(&shimSystem, 1);
}

Disk::~Disk() {
    std::erase(disks, this);
    if (!disks.empty()) return;
    sqlite3_vfs_unregister(&shimSystem);
    sqlite3_vfs_register(realSystem, 1);
}

void Disk::losePower() {
    for (const auto& [path, lost] : unsynced) {
        if (!std::filesystem::exists(path)) continue;
        std::fstream file(path, std::ios::in | std::ios::out | std::ios::binary);
        for (auto old = lost.overwritten.rbegin(); old != lost.overwritten.rend(); ++old)
            file.seekp(old->first).write(old->second.data(), std::ssize(old->second));
        file.close();
        std::filesystem::resize_file(path, std::uintmax_t(lost.size));
    }
    unsynced.clear();
}

}  // namespace backplane::simulation
