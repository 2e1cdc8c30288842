#include "server/reads/list_tail.hpp"

#include <fmt/core.h>

namespace backplane::server {
namespace {

constexpr std::size_t maxKeylessPages = 10'000;

}  // namespace

ListTail::~ListTail() {
    if (rest_) std::ignore = conversation_.askForRest(*rest_, true);
}

model::Node& ListTail::parent() {
    if (parent_ == nullptr) parent_ = &conversation_.parentNode(keys_);
    return *parent_;
}

/// Follows more-data for as long as the list advances.
Task<> ListTail::fetch() {
    if (rest_ && !asked_) asked_ = conversation_.askForRest(*rest_, false);
    if (!rest_) {
        if (!last_ ||
            (list().keys.empty() ? ++pages_ > maxKeylessPages : !pageEnds_.insert(*last_).second)) {
            throw base::Error(
                ErrorTag::OperationFailed,
                fmt::format("{} says that {} has more entries, but its getnext does not advance",
                            conversation_.subsystem().id, list().name))
                .at(model::Path::toAll(list()));
        }
        asked_ = conversation_.ask(std::vector(1, keys_), &*last_);
    }
    const auto asked = std::exchange(asked_, std::nullopt).value();
    answer_ = co_await asked;
    const auto* response = conversation_.responseIn(answer_, 1);
    rest_.reset();
    last_.reset();
    hasMore_ = response != nullptr && response->result.moreData;
    if (response == nullptr) co_return;
    page_ = &response->result;
    entries_ = page_->one.keys || page_->one.values ? std::span(&page_->one, 1)
                                                    : std::span(page_->entries);
    if (!response->ours || response->ours->rests.empty()) co_return;
    // The card makes the next page while this one is printed.
    rest_ = response->ours->rests[0].id;
    asked_ = conversation_.askForRest(*rest_, false);
}

model::NodePtr ListTail::bindNext() {
    for (;;) {
        while (entries_.empty() && (rest_ || hasMore_)) Slices::await(fetch());
        if (entries_.empty() && conversation_.isGone()) {
            throw base::Error(ErrorTag::OperationFailed,
                              fmt::format("{} disconnected half way through {}",
                                          conversation_.subsystem().id, list().name))
                .at(model::Path::of(parent(), list()));
        }
        if (entries_.empty()) return nullptr;
        const auto& entry = entries_.front();
        entries_ = entries_.subspan(1);
        if (auto node = conversation_.bindEntry(parent(), entry, hasMore_ ? &last_ : nullptr))
            return node;
    }
}

model::Node& ListTail::keep(model::NodePtr entry) {
    return conversation_.keep(parent(), std::move(entry), page_->origin);
}

void ListTail::gather() {
    while (auto entry = bindNext()) keep(std::move(entry));
}

model::NodePtr ListTail::next() {
    while (auto entry = bindNext()) {
        if (list().keys.empty() ||
            (parent().findSame(*entry) == nullptr && given_.insert(entry->keyHash()).second))
            return entry;
    }
    return nullptr;
}

}  // namespace backplane::server
