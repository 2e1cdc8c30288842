#include "subagent/sdk/pages.hpp"

#include <utility>

namespace backplane::sil {
namespace {

using ycontrol::GetResponse;

constexpr std::size_t pageBytes = std::size_t(128) << 10U;
constexpr std::size_t maxRests = 4096;

}  // namespace

bool Pages::fill(ycontrol::GetResult& page, Rest& rest) {
    auto& entries = rest.whole.entries;
    for (std::size_t bytes = 0; bytes < pageBytes && rest.sent < entries.size(); ++rest.sent)
        bytes += page.entries.emplace_back(std::move(entries[rest.sent])).values.xml.size() + 32;
    page.origin = rest.whole.origin;
    page.moreData = rest.whole.moreData && rest.sent == entries.size();
    return rest.sent < entries.size();
}

void Pages::cut(GetResponse& response) {
    auto& ours = response.ours.value();
    for (std::uint32_t i = 0; i <= ours.results.size() && rests_.size() < maxRests; ++i) {
        auto& result = i == 0 ? response.result : ours.results[i - 1];
        if (result.entries.size() < 2) continue;
        Rest rest{std::exchange(result, {})};
        if (!fill(result, rest)) continue;
        ours.rests.push_back({i, ++lastId_});
        rests_.emplace(lastId_, std::move(rest));
    }
}

GetResponse Pages::next(const ycontrol::GetRequest& request) {
    const auto& asked = request.ours.value();
    const auto rest = rests_.find(asked.rest.value());
    GetResponse response{request.caller.transactionId, {}, GetResponse::Extras{}};
    if (rest == rests_.end() && !asked.drop)
        throw base::Error(ErrorTag::OperationFailed, "the rest of the list was lost with the link");
    if (!asked.drop && fill(response.result, rest->second)) {
        response.ours->rests.push_back({0, rest->first});
    } else if (rest != rests_.end()) {
        rests_.erase(rest);
    }
    return response;
}

}  // namespace backplane::sil
