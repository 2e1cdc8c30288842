#include "cli/output/terminal.hpp"

#include <fmt/core.h>
#include <sys/ioctl.h>

#include <algorithm>
#include <atomic>
#include <csignal>
#include <iostream>

#include "base/descriptor.hpp"
#include "base/text.hpp"

namespace backplane::cli {
namespace {

constexpr std::size_t lineLength = 78;
constexpr const char* clearLine = "\r\x1b[K";

std::atomic<bool> isInterrupted = false;
std::function<void(std::string_view)> outputSink;

std::size_t widthOf(std::string_view text) {
    return std::size_t(std::ranges::count_if(text, [](char c) { return (c & 0xC0) != 0x80; }));
}

}  // namespace

void redirectOutput(std::function<void(std::string_view)> sink) { outputSink = std::move(sink); }

void print(std::string_view text) {
    if (outputSink) return outputSink(text);
    if (base::writeAll(STDOUT_FILENO, text)) return;
    // A reader such as head has had enough, which is no mistake.
    throw errno == EPIPE ? Failure(Done, "")
                         : Failure(Refused, base::systemError("cannot write the output").message);
}

std::string tableText(const std::vector<Words>& rows) {
    std::vector<std::size_t> widths;
    for (const auto& row : rows) {
        widths.resize(std::max(widths.size(), row.size()));
        for (std::size_t i = 0; i < row.size(); ++i)
            widths[i] = std::max(widths[i], widthOf(base::printable(row[i])));
    }
    std::string text;
    for (const auto& row : rows) {
        std::string line;
        for (std::size_t i = 0; i < row.size(); ++i) {
            const auto cell = base::printable(row[i]);
            line.append(cell).append(widths[i] - widthOf(cell) + 2, ' ');
        }
        text += line.erase(line.find_last_not_of(' ') + 1) + "\n";
    }
    return text;
}

bool isInteractive() { return isatty(STDIN_FILENO) != 0 && isatty(STDOUT_FILENO) != 0; }

std::size_t columns() {
    winsize size{};
    return ::ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col != 0 ? size.ws_col : 200;
}

void requireConsent(const std::string& question) {
    std::cerr << question << " [y/N] " << std::flush;
    std::string answer;
    for (char c = 0; ::read(STDIN_FILENO, &c, 1) == 1 && c != '\n';) answer += c;
    answer = base::lowerCase(base::trim(answer));
    if (takeInterrupt() || (answer != "y" && answer != "yes"))
        throw Failure(Refused, "nothing was changed");
}

void hint(const std::string& text) {
    if (isatty(STDERR_FILENO) != 0) std::cerr << base::printable(text) << '\n';
}

void catchInterrupts() {
    struct sigaction action {};
    action.sa_handler = [](int) { isInterrupted = true; };
    sigaction(SIGINT, &action, nullptr);
}

bool takeInterrupt() { return isInterrupted.exchange(false); }

void checkInterrupt() {
    if (takeInterrupt())
        throw Failure(Interrupted, "interrupted; a request that was sent may still take effect");
}

Progress::Progress(std::string label)
    : label_(isatty(STDERR_FILENO) != 0 ? std::move(label) : "") {}

Progress::~Progress() {
    if (!shown_.empty()) std::cerr << clearLine;
}

void Progress::show(std::string_view state) {
    const auto seconds =
        std::chrono::duration<double>(std::chrono::steady_clock::now() - start_).count();
    if (label_.empty() || seconds < 0.5) return;
    const auto line = base::printable(
        fmt::format("{:.1f} s, {}: {}", seconds, label_, state).substr(0, lineLength));
    if (std::exchange(shown_, line) != line) std::cerr << clearLine << line;
}

}  // namespace backplane::cli
