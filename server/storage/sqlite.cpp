#include "server/storage/sqlite.hpp"

#include <sqlite3.h>

#include <optional>

namespace backplane::server {
namespace {

base::Error failure(sqlite3* database) {
    return {sqlite3_errcode(database) == SQLITE_FULL ? ErrorTag::ResourceDenied
                                                     : ErrorTag::OperationFailed,
            sqlite3_errmsg(database)};
}

}  // namespace

Statement::Statement(sqlite3* database, const char* sql) {
    sqlite3_stmt* statement = nullptr;
    if (sqlite3_prepare_v2(database, sql, -1, &statement, nullptr) != SQLITE_OK)
        throw failure(database);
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
    auto error = result != SQLITE_DONE ? std::optional(failure(sqlite3_db_handle(statement_.get())))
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

Database::Database(const std::string& file, bool create) {
    sqlite3* handle = nullptr;
    const int result = sqlite3_open_v2(
        file.c_str(), &handle,
        SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX | (create ? SQLITE_OPEN_CREATE : 0), nullptr);
    handle_.reset(handle, sqlite3_close_v2);
    if (result != SQLITE_OK) throw failure(handle);
    sqlite3_db_config(handle, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, nullptr);
}

void Database::execute(const std::string& sql) {
    if (sqlite3_exec(handle_.get(), sql.c_str(), nullptr, nullptr, nullptr) != SQLITE_OK)
        throw failure(handle_.get());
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
