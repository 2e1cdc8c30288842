#include "base/log.hpp"

#include <spdlog/logger.h>
#include <spdlog/sinks/stdout_sinks.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <memory>

#include "base/text.hpp"

namespace backplane::log {
namespace {

spdlog::level::level_enum convert(Level level) {
    static constexpr std::array levels{spdlog::level::debug, spdlog::level::info,
                                       spdlog::level::warn, spdlog::level::err};
    return levels.at(static_cast<std::size_t>(level));
}

spdlog::logger& logger() {
    static spdlog::logger instance("", std::make_shared<spdlog::sinks::stderr_sink_mt>());
    return instance;
}

thread_local std::string transaction;
std::atomic<bool> toJournal = false;

/// systemd names the stream that it has connected to its journal.
bool isJournal() {
    const char* named = std::getenv("JOURNAL_STREAM");
    struct stat stream {};
    return named != nullptr && ::fstat(STDERR_FILENO, &stream) == 0 &&
           fmt::format("{}:{}", stream.st_dev, stream.st_ino) == named;
}

}  // namespace

InTransaction::InTransaction(std::string id) : outer_(std::exchange(transaction, std::move(id))) {}
InTransaction::~InTransaction() { transaction = std::move(outer_); }

void configure(const std::string& program, std::string_view level) {
    toJournal = isJournal();
    logger().set_pattern(toJournal ? "%v" : "%Y-%m-%dT%H:%M:%S.%eZ " + program + " %l: %v",
                         spdlog::pattern_time_type::utc);
    logger().set_level(spdlog::level::from_str(std::string(level)));
}

bool enabled(Level level) { return logger().should_log(convert(level)); }

void write(Level level, std::string_view text) {
    if (!enabled(level)) return;
    // The journal takes each line's syslog priority from its front.
    static constexpr std::array priorities{"<7>", "<6>", "<4>", "<3>"};
    auto line = transaction.empty() ? std::string(text)
                                    : fmt::format("transaction {}: {}", transaction, text);
    logger().log(convert(level),
                 (toJournal ? priorities.at(std::size_t(level)) : "") + base::printable(line));
}

}  // namespace backplane::log
