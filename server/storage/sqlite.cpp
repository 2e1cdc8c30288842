#include "server/storage/sqlite.hpp"

#include <fmt/core.h>
#include <sqlite3.h>

#include <filesystem>
#include <optional>

namespace backplane::server {
namespace {

/// SQLite opens a write-ahead log only if it can lock the file or need not, and makes a missing
/// log.
std::string uriForReading(const std::string& file) {
    std::string uri = "file:";
    for (const unsigned char c : std::filesystem::canonical(file).string())
        uri +=
            c == '?' || c == '#' || c == '%' ? fmt::format("%{:02x}", c) : std::string(1, char(c));
    return uri + (std::filesystem::exists(file + "-wal") ? "?vfs=unix-none" : "?immutable=1");
}

}  // namespace

SqliteError::SqliteError(sqlite3* database)
    : Error(ErrorTag::OperationFailed, sqlite3_errmsg(database)) {
    cause = ErrorCause::Store;
    switch (sqlite3_errcode(database)) {
        case SQLITE_FULL: tag = ErrorTag::ResourceDenied; break;
        case SQLITE_BUSY:
        case SQLITE_LOCKED: kind = Kind::Locked; break;
        case SQLITE_CORRUPT:
        case SQLITE_NOTADB:
        // The statements are fixed, so one can be wrong only for tables that are not the store's.
        case SQLITE_ERROR: kind = Kind::Damaged; break;
        default: break;
    }
}

Statement::Statement(sqlite3* database, const char* sql) {
    sqlite3_stmt* statement = nullptr;
    if (sqlite3_prepare_v2(database, sql, -1, &statement, nullptr) != SQLITE_OK)
        throw SqliteError(database);
    statement_.reset(statement, sqlite3_finalize);
}

void Statement::reset() { sqlite3_reset(statement_.get()); }

void Statement::bind(int index, std::int64_t value) {
    sqlite3_bind_int64(statement_.get(), index, value);
}

void Statement::bind(int index, std::string_view value) {
    if (sqlite3_bind_text64(statement_.get(), index, value.empty() ? "" : value.data(),
                            value.size(), SQLITE_STATIC, SQLITE_UTF8) != SQLITE_OK) {
        throw base::Error(ErrorTag::TooBig, "a record is larger than the 1 GB that SQLite takes");
    }
}

bool Statement::next() {
    const int result = sqlite3_step(statement_.get());
    if (result == SQLITE_ROW) return true;
    auto error = result != SQLITE_DONE
                     ? std::optional(SqliteError(sqlite3_db_handle(statement_.get())))
                     : std::nullopt;
    reset();
    if (error) throw std::move(*error);
    return false;
}

std::int64_t Statement::number(int column) const {
    return sqlite3_column_int64(statement_.get(), column);
}

std::string_view Statement::text(int column) const {
    const auto* bytes = static_cast<const char*>(sqlite3_column_blob(statement_.get(), column));
    return {bytes != nullptr ? bytes : "",
            std::size_t(sqlite3_column_bytes(statement_.get(), column))};
}

Database::Database(const std::string& file, Mode mode) {
    sqlite3* handle = nullptr;
    const auto name = mode == Mode::Read ? uriForReading(file) : file;
    const int flags = mode == Mode::Read     ? SQLITE_OPEN_READONLY | SQLITE_OPEN_URI
                      : mode == Mode::Create ? SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE
                                             : SQLITE_OPEN_READWRITE;
    const int result = sqlite3_open_v2(name.c_str(), &handle, flags | SQLITE_OPEN_NOMUTEX, nullptr);
    handle_.reset(handle, sqlite3_close_v2);
    if (result != SQLITE_OK) throw SqliteError(handle);
    sqlite3_db_config(handle, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, nullptr);
}

void Database::execute(const std::string& sql) {
    if (sqlite3_exec(handle_.get(), sql.c_str(), nullptr, nullptr, nullptr) != SQLITE_OK)
        throw SqliteError(handle_.get());
}

void Database::trust() {
    // A process that died before its sync may have left a commit that a power cut would take back.
    sqlite3_file* log = nullptr;
    sqlite3_file_control(handle_.get(), nullptr, SQLITE_FCNTL_JOURNAL_POINTER, &log);
    if (log != nullptr && log->pMethods != nullptr &&
        log->pMethods->xSync(log, SQLITE_SYNC_FULL) != SQLITE_OK)
        throw base::Error(ErrorTag::OperationFailed, "cannot sync the store's write-ahead log");
    sqlite3_db_config(handle_.get(), SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 0, nullptr);
}

}  // namespace backplane::server
