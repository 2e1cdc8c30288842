#include "server/http/message.hpp"

#include <algorithm>
#include <array>
#include <ctime>

namespace backplane::server::http {
namespace {

constexpr std::array dateFormats{"%a, %d %b %Y %H:%M:%S GMT", "%A, %d-%b-%y %H:%M:%S GMT",
                                 "%a %b %e %H:%M:%S %Y"};

}  // namespace

std::optional<Response> checkMethod(const Request& request, const std::string& allowed) {
    const Headers allow{{"Allow", allowed + ", OPTIONS"}};
    if (request.method == "OPTIONS") return Response{200, "", "", allow};
    if ((" " + allowed + ",").find(" " + request.method + ",") != std::string::npos)
        return std::nullopt;
    throw Refusal(405, ErrorTag::OperationNotSupported,
                  "this resource takes " + allowed + ", not " + base::inQuotes(request.method),
                  allow);
}

std::string formatDate(base::Time time) {
    const auto seconds = std::chrono::system_clock::to_time_t(time);
    std::tm parts{};
    std::array<char, 40> text{};
    return {text.data(),
            std::strftime(text.data(), text.size(), dateFormats[0], gmtime_r(&seconds, &parts))};
}

std::optional<base::Time> parseDate(std::string_view text) {
    const std::string date(text);
    for (const char* format : dateFormats) {
        std::tm parts{};
        if (strptime(date.c_str(), format, &parts) != nullptr)
            return base::Time(std::chrono::seconds(timegm(&parts)));
    }
    return std::nullopt;
}

}  // namespace backplane::server::http
