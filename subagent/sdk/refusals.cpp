#include "subagent/sdk/refusals.hpp"

namespace backplane::sil {

bool Refusals::add(const model::Path& path, std::string reason) {
    constexpr std::size_t maxRefused = 10'000;
    if (reasons_.size() == maxRefused) return false;
    reasons_.emplace(path.text(), std::move(reason));
    return true;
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
