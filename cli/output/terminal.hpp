#pragma once

#include <chrono>
#include <functional>

#include "cli/input/command.hpp"

namespace backplane::cli {

/// Writes to standard output. Throws a Failure if that is closed or full.
void print(std::string_view text);
/// From now on print() calls that; with none, it writes again.
void redirectOutput(std::function<void(std::string_view)> sink);
/// Aligns the columns. Each cell is made printable.
[[nodiscard]] std::string tableText(const std::vector<Words>& rows);
inline void printTable(const std::vector<Words>& rows) { print(tableText(rows)); }
/// True if a person types and reads.
[[nodiscard]] bool isInteractive();
/// Of the terminal, or else a generous number.
[[nodiscard]] std::size_t columns();
/// Throws a Failure unless the person answers yes.
void requireConsent(const std::string& question);
/// A remark for a person: it goes to standard error, and only if that is a terminal.
void hint(const std::string& text);

/// From now on Ctrl-C ends the command, not the program.
void catchInterrupts();
/// True if it was pressed since the last call of either. The second then throws a Failure.
[[nodiscard]] bool takeInterrupt();
void checkInterrupt();

/// A line on the terminal that shows how a long request is going. It appears after half a second.
class Progress {
public:
    explicit Progress(std::string label);
    Progress(const Progress&) = delete;
    Progress& operator=(const Progress&) = delete;
    ~Progress();

    void show(std::string_view state);

private:
    std::string label_;
    std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
    std::string shown_;
};

}  // namespace backplane::cli
