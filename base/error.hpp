#pragma once

#include <exception>
#include <functional>
#include <string>
#include <utility>
#include <vector>

namespace backplane::base {

/// One child of <error-info>. An empty namespace means NETCONF's own.
struct ErrorInfo {
    std::string name;
    std::string value;
    std::string ns{};
    bool isPath = false;
};

/// The one error type: the fields of RFC 6241 section 4.3, mapped once per protocol.
class Error : public std::exception {
public:
    Error(std::string errorTag, std::string text);

    Error&& at(std::string instancePath) &&;
    Error&& app(std::string errorAppTag) &&;
    Error&& layer(std::string errorType) &&;
    Error&& with(std::string name, std::string value) &&;
    Error&& with(ErrorInfo item) &&;

    [[nodiscard]] const char* what() const noexcept override { return message.c_str(); }
    /// Line, path and message in one line, for logs and terminals.
    [[nodiscard]] std::string describe() const;

    std::string tag;
    std::string message;
    std::string type = "application";
    std::string appTag;
    std::string path;  ///< With module names, as in RFC 7951 section 6.11.
    std::vector<ErrorInfo> info;
    unsigned line = 0;  ///< In the text being read, or 0.
};

/// Receives problems where a caller wants all of them. An empty one means: throw the first.
using Report = std::function<void(Error)>;

void raise(const Report& report, Error error);

}  // namespace backplane::base
