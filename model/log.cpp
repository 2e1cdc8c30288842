#include "model/log.hpp"

#include <spdlog/logger.h>
#include <spdlog/sinks/stdout_sinks.h>

#include <array>
#include <memory>

#include "model/text.hpp"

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

}  // namespace

void configure(const std::string& program, std::string_view level) {
    logger().set_pattern("%Y-%m-%dT%H:%M:%S.%eZ " + program + " %l: %v",
                         spdlog::pattern_time_type::utc);
    logger().set_level(spdlog::level::from_str(std::string(level)));
}

bool enabled(Level level) { return logger().should_log(convert(level)); }

void write(Level level, std::string_view text) {
    if (enabled(level)) logger().log(convert(level), model::printable(text));
}

}  // namespace backplane::log
