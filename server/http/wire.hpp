#pragma once

// HTTP/1.1 as bytes. Only wire.cpp includes Boost.Beast.

#include "server/http/message.hpp"

namespace backplane::server::http {

/// Reads one request.
class Parser {
public:
    Parser(Request& request, std::size_t maxBodyBytes);
    ~Parser();

    /// Each takes what it can from the front of `input`, and returns true once its part is whole.
    /// They throw a Refusal.
    bool readHead(std::string& input);
    bool readBody(std::string& input);
    [[nodiscard]] bool isDone() const;

private:
    struct State;
    std::unique_ptr<State> state_;
};

/// The status line and the headers.
[[nodiscard]] std::string headOf(const Response& response, const Request& request,
                                 bool isOpenEnded);

}  // namespace backplane::server::http
