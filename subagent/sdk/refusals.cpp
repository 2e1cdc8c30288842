#include "subagent/sdk/refusals.hpp"

#include "base/error.hpp"

namespace backplane::sil {

void Refusals::add(const model::Path& path, std::string reason) {
    constexpr std::size_t maxRefused = 10'000;
    if (reasons_.size() == maxRefused) {
        throw base::Error(ErrorTag::TooBig, "a replay may leave out " + std::to_string(maxRefused) +
                                                " entries, and one more was refused: " + reason);
    }
    reasons_.emplace(path.text(), std::move(reason));
}

bool Refusals::cover(model::Path path) const {
    for (; !reasons_.empty() && !path.steps.empty(); path.steps.pop_back()) {
        if (reasons_.contains(path.text())) return true;
    }
    return false;
}

bool Refusals::haveOneBelow(const model::Path& path) const {
    const auto prefix = path.text() + "/";
    const auto next = reasons_.lower_bound(prefix);
    return next != reasons_.end() && next->first.starts_with(prefix);
}

std::vector<ycontrol::VerifyResponse::Refused> Refusals::list() const {
    std::vector<ycontrol::VerifyResponse::Refused> all;
    all.reserve(reasons_.size());
    for (const auto& [path, reason] : reasons_) all.push_back({path, reason});
    return all;
}

}  // namespace backplane::sil
