// A SQLite VFS for LD_PRELOAD. Writes stay in this process until they are synced, so killing it
// loses what a power cut would. The folder named by FAULTY_DISK controls it: while `full` exists
// writes fail, while `sync` exists syncs fail, while `stall` exists they wait, while `truncate`
// exists no file can be cut short, and `syncs` grows by a byte for each sync.

#include <sqlite3.h>

#include <algorithm>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <string>
#include <thread>
#include <vector>

namespace {

struct Write {
    sqlite3_int64 offset;
    std::string bytes;
};

/// The real file follows this in memory.
struct File {
    sqlite3_file base;
    std::vector<Write>* unsynced;
};

sqlite3_vfs* realVfs = nullptr;

std::filesystem::path control(const char* name) {
    return std::filesystem::path(std::getenv("FAULTY_DISK")) / name;
}
std::vector<Write>& unsynced(sqlite3_file* file) {
    return *reinterpret_cast<File*>(file)->unsynced;
}
sqlite3_file* real(sqlite3_file* file) {
    return reinterpret_cast<sqlite3_file*>(reinterpret_cast<File*>(file) + 1);
}

template <auto Method, class... Args>
int forward(sqlite3_file* file, Args... args) {
    return (real(file)->pMethods->*Method)(real(file), args...);
}

int flush(sqlite3_file* file) {
    int result = SQLITE_OK;
    for (const auto& [offset, bytes] : unsynced(file)) {
        result |=
            forward<&sqlite3_io_methods::xWrite>(file, bytes.data(), int(bytes.size()), offset);
    }
    unsynced(file).clear();
    return result;
}

int size(sqlite3_file* file, sqlite3_int64* bytes) {
    const int result = forward<&sqlite3_io_methods::xFileSize>(file, bytes);
    for (const auto& write : unsynced(file))
        *bytes = std::max(*bytes, write.offset + sqlite3_int64(write.bytes.size()));
    return result;
}

int read(sqlite3_file* file, void* out, int count, sqlite3_int64 offset) {
    const int result = forward<&sqlite3_io_methods::xRead>(file, out, count, offset);
    for (const auto& write : unsynced(file)) {
        const auto first = std::max(offset, write.offset);
        const auto end = std::min(offset + count, write.offset + sqlite3_int64(write.bytes.size()));
        if (first < end)
            std::memcpy(static_cast<char*>(out) + (first - offset),
                        write.bytes.data() + (first - write.offset), std::size_t(end - first));
    }
    sqlite3_int64 total = 0;
    return result == SQLITE_IOERR_SHORT_READ && size(file, &total) == SQLITE_OK &&
                   total >= offset + count
               ? SQLITE_OK
               : result;
}

int write(sqlite3_file* file, const void* bytes, int count, sqlite3_int64 offset) {
    if (exists(control("full"))) return SQLITE_FULL;
    unsynced(file).push_back(
        {offset, std::string(static_cast<const char*>(bytes), std::size_t(count))});
    return SQLITE_OK;
}

/// A sync that fails has written everything all the same, which is the worst case.
int sync(sqlite3_file* file, int /*flags*/) {
    std::ofstream(control("syncs"), std::ios::app) << '.';
    while (exists(control("stall"))) std::this_thread::sleep_for(std::chrono::milliseconds(5));
    const int result = flush(file);
    return exists(control("sync")) ? SQLITE_IOERR_FSYNC : result;
}

int truncate(sqlite3_file* file, sqlite3_int64 length) {
    if (exists(control("truncate"))) return SQLITE_IOERR_TRUNCATE;
    for (auto& item : unsynced(file))
        item.bytes.resize(std::size_t(
            std::clamp<sqlite3_int64>(length - item.offset, 0, sqlite3_int64(item.bytes.size()))));
    std::erase_if(unsynced(file), [](const Write& item) { return item.bytes.empty(); });
    return forward<&sqlite3_io_methods::xTruncate>(file, length);
}

int close(sqlite3_file* file) {
    delete &unsynced(file);
    return forward<&sqlite3_io_methods::xClose>(file);
}

using Methods = sqlite3_io_methods;
const Methods methods{1,
                      close,
                      read,
                      write,
                      truncate,
                      sync,
                      size,
                      forward<&Methods::xLock, int>,
                      forward<&Methods::xUnlock, int>,
                      forward<&Methods::xCheckReservedLock, int*>,
                      forward<&Methods::xFileControl, int, void*>,
                      forward<&Methods::xSectorSize>,
                      forward<&Methods::xDeviceCharacteristics>};

int open(sqlite3_vfs* /*vfs*/, const char* name, sqlite3_file* file, int flags, int* outFlags) {
    const int result = realVfs->xOpen(realVfs, name, real(file), flags, outFlags);
    file->pMethods = result == SQLITE_OK ? &methods : nullptr;
    if (result == SQLITE_OK) reinterpret_cast<File*>(file)->unsynced = new std::vector<Write>;
    return result;
}

[[gnu::constructor]] void install() {
    realVfs = sqlite3_vfs_find(nullptr);
    static auto faulty = *realVfs;
    faulty.zName = "faulty";
    faulty.szOsFile += sizeof(File);
    faulty.xOpen = open;
    sqlite3_vfs_register(&faulty, 1);
}

}  // namespace
