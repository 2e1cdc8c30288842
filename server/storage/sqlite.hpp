#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

#include "base/error.hpp"

struct sqlite3;
struct sqlite3_stmt;

namespace backplane::server {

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
    /// False when there are no more rows. Throws an Error with SQLite's words.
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
    Database(const std::string& file, bool create);

    void execute(const std::string& sql);
    [[nodiscard]] Statement prepare(const char* sql) { return {handle_.get(), sql}; }
    /// Syncs the write-ahead log. Until this is called, closing leaves that as it was found.
    void trust();

private:
    std::shared_ptr<sqlite3> handle_;
};

}  // namespace backplane::server
