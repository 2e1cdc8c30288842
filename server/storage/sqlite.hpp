#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

#include "base/error.hpp"

struct sqlite3;
struct sqlite3_stmt;

namespace backplane::server {

/// A failure, in SQLite's words.
struct SqliteError : base::Error {
    enum class Kind : std::uint8_t {
        Locked,   ///< Another program has the database open.
        Damaged,  ///< The file holds what SQLite cannot have written.
        Other,    ///< The disk or the system failed. That says nothing of the file.
    };

    explicit SqliteError(sqlite3* database);

    Kind kind = Kind::Other;
};

/// A prepared SQL statement. Values are always bound, never pasted into its text.
class Statement {
public:
    Statement(sqlite3* database, const char* sql);

    /// Starts a new run. Text must stay alive until the run ends.
    template <class... Values>
    Statement& with(const Values&... values) {
        reset();
        [[maybe_unused]] int index = 0;
        (bind(++index, values), ...);
        return *this;
    }
    /// False when there are no more rows. Throws a SqliteError.
    bool next();
    [[nodiscard]] std::int64_t number(int column) const;
    /// Valid until the next call.
    [[nodiscard]] std::string_view text(int column) const;

private:
    void reset();
    void bind(int index, std::int64_t value);
    void bind(int index, std::string_view value);

    std::shared_ptr<sqlite3_stmt> statement_;
};

class Database {
public:
    enum class Mode : std::uint8_t {
        Write,
        Create,
        Read,  ///< It takes no lock and makes no file, so it works on a read-only file system.
    };

    Database(const std::string& file, Mode mode);

    void execute(const std::string& sql);
    [[nodiscard]] Statement prepare(const char* sql) { return {handle_.get(), sql}; }
    /// Syncs the write-ahead log. Until this is called, closing leaves that as it was found.
    void trust();

private:
    std::shared_ptr<sqlite3> handle_;
};

}  // namespace backplane::server
