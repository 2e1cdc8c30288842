#pragma once

#include <regex.h>

#include <cstdio>
#include <memory>

#include "cli/input/line.hpp"

namespace backplane::cli {

/// The filters after a command, as in: show | match mtu | count
class Pipeline {
public:
    static constexpr const char* filters = "match except count more no-more display";

    /// Takes them off the line. Throws a Failure for one that is mistyped.
    explicit Pipeline(Line& line);
    Pipeline(const Pipeline&) = delete;
    Pipeline& operator=(const Pipeline&) = delete;
    ~Pipeline();

    /// Prints what has been held back.
    void finish();

private:
    struct Match {
        std::shared_ptr<regex_t> pattern;
        bool keeps;
    };

    void add(const Words& filter, Words& command);
    void take(std::string_view text);
    void pass(std::string_view text);

    std::vector<Match> matches_;
    std::optional<std::size_t> count_;
    bool isPaged_ = false;
    std::unique_ptr<FILE, int (*)(FILE*)> pager_{nullptr, pclose};
    std::string partial_;
};

}  // namespace backplane::cli
