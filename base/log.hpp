#pragma once

#include <fmt/core.h>

#include <string>
#include <string_view>
#include <utility>

namespace backplane::log {

enum class Level { Debug, Info, Warning, Error };

/// Sets the program's name and the lowest level shown: debug, info, warning or error.
void configure(const std::string& program, std::string_view level);
[[nodiscard]] bool enabled(Level level);
/// Writes one line. Control characters are escaped, so users' text cannot forge another.
void write(Level level, std::string_view text);

/// While it lives, each line that this thread writes names the transaction.
class InTransaction {
public:
    explicit InTransaction(std::string id);
    InTransaction(const InTransaction&) = delete;
    InTransaction& operator=(const InTransaction&) = delete;
    ~InTransaction();

private:
    std::string outer_;
};

template <class... Args>
void debug(fmt::format_string<Args...> format, Args&&... args) {
    if (enabled(Level::Debug))
        write(Level::Debug, fmt::format(format, std::forward<Args>(args)...));
}

template <class... Args>
void info(fmt::format_string<Args...> format, Args&&... args) {
    write(Level::Info, fmt::format(format, std::forward<Args>(args)...));
}

template <class... Args>
void warning(fmt::format_string<Args...> format, Args&&... args) {
    write(Level::Warning, fmt::format(format, std::forward<Args>(args)...));
}

template <class... Args>
void error(fmt::format_string<Args...> format, Args&&... args) {
    write(Level::Error, fmt::format(format, std::forward<Args>(args)...));
}

}  // namespace backplane::log
