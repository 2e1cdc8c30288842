#include "cli/shell/pipeline.hpp"

#include <algorithm>
#include <array>

#include "base/descriptor.hpp"
#include "base/text.hpp"
#include "cli/output/terminal.hpp"

namespace backplane::cli {
namespace {

std::shared_ptr<regex_t> compiled(const std::string& pattern) {
    auto made = std::make_unique<regex_t>();
    if (const int fault = regcomp(made.get(), pattern.c_str(), REG_EXTENDED | REG_NOSUB)) {
        std::array<char, 200> cause{};
        regerror(fault, made.get(), cause.data(), cause.size());
        throw Failure(BadUsage,
                      base::inQuotes(pattern) + " is no regular expression: " + cause.data());
    }
    return {made.release(), [](regex_t* done) { regfree(std::unique_ptr<regex_t>(done).get()); }};
}

}  // namespace

Pipeline::Pipeline(Line& line) {
    // To set and its like, a bar may be a value.
    if (line.bars.empty() || line.bars[0] == 0 ||
        commandNamed(line.words[0], true).takes == Command::Takes::Config)
        return;
    Words command(line.words.begin(), line.words.begin() + std::ptrdiff_t(line.bars[0]));
    line.bars.push_back(line.words.size());
    for (std::size_t i = 0; i + 1 < line.bars.size(); ++i)
        add({line.words.begin() + std::ptrdiff_t(line.bars[i]) + 1,
             line.words.begin() + std::ptrdiff_t(line.bars[i + 1])},
            command);
    line.words = std::move(command);
    redirectOutput([this](std::string_view text) { take(text); });
}

Pipeline::~Pipeline() { redirectOutput(nullptr); }

void Pipeline::add(const Words& filter, Words& command) {
    const auto typed = filter.empty() ? "" : filter[0];
    const auto name = typed == "less" || typed == "pager" ? "more"
                      : typed == "grep"                   ? "match"
                                                          : keywordFor(typed, filters);
    const bool takesAWord = name == "match" || name == "except" || name == "display";
    if (filter.size() != (takesAWord ? 2 : 1))
        throw Failure(BadUsage,
                      name + (takesAWord ? " takes one word; put a pattern with spaces in quotes"
                                         : " takes no words"));
    if (name == "display")
        command.insert(command.begin() + 1, "--" + keywordFor(filter[1], "set json xml"));
    if (name == "match" || name == "except")
        matches_.push_back({compiled(filter[1]), name == "match"});
    if (name == "count") count_ = 0;
    isPaged_ |= name == "more" && isInteractive();
}

void Pipeline::take(std::string_view text) {
    std::string kept;
    for (std::size_t end = 0; (end = text.find('\n')) != std::string_view::npos;
         text.remove_prefix(end + 1)) {
        const auto line = std::exchange(partial_, {}).append(text.substr(0, end));
        if (std::ranges::any_of(matches_, [&](const Match& match) {
                return (regexec(match.pattern.get(), line.c_str(), 0, nullptr, 0) == 0) !=
                       match.keeps;
            }))
            continue;
        count_ ? void(++*count_) : void((kept += line) += '\n');
    }
    partial_ += text;
    pass(kept);
}

void Pipeline::pass(std::string_view text) {
    if (isPaged_ && !pager_ && !text.empty())
        pager_.reset(
            popen("exec ${PAGER:-pager}", "we"));  // NOLINT(cert-env33-c): $PAGER is a command.
    // A pager that was left has had enough.
    if (!base::writeAll(pager_ ? fileno(pager_.get()) : STDOUT_FILENO, text))
        throw Failure(Done, "");
}

void Pipeline::finish() {
    if (!partial_.empty()) take("\n");
    if (count_) pass("Count: " + std::to_string(*count_) + " lines\n");
}

}  // namespace backplane::cli
