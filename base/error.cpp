#include "base/error.hpp"

#include <algorithm>
#include <array>
#include <utility>

namespace backplane::base {
namespace {

constexpr std::array tagNames{"in-use",
                              "invalid-value",
                              "too-big",
                              "missing-attribute",
                              "bad-attribute",
                              "unknown-attribute",
                              "missing-element",
                              "bad-element",
                              "unknown-element",
                              "unknown-namespace",
                              "access-denied",
                              "lock-denied",
                              "resource-denied",
                              "rollback-failed",
                              "data-exists",
                              "data-missing",
                              "operation-not-supported",
                              "operation-failed",
                              "malformed-message"};
static_assert(tagNames.size() == std::size_t(ErrorTag::MalformedMessage) + 1);

}  // namespace

const char* nameOf(ErrorTag tag) { return tagNames.at(std::size_t(tag)); }

ErrorTag tagNamed(std::string_view name) {
    const auto* found = std::find(tagNames.begin(), tagNames.end(), name);
    return found != tagNames.end() ? ErrorTag(found - tagNames.begin()) : ErrorTag::OperationFailed;
}

Error::Error(ErrorTag errorTag, std::string text) : tag(errorTag), message(std::move(text)) {}

Error&& Error::at(NamedPath place) && {
    path = std::move(place);
    return std::move(*this);
}

Error&& Error::because(ErrorCause errorCause) && {
    cause = errorCause;
    return std::move(*this);
}

Error&& Error::blame(std::string cardId) && {
    card = std::move(cardId);
    return std::move(*this);
}

Error&& Error::app(std::string errorAppTag) && {
    appTag = std::move(errorAppTag);
    return std::move(*this);
}

Error&& Error::layer(std::string errorType) && {
    type = std::move(errorType);
    return std::move(*this);
}

Error&& Error::with(std::string name, std::string value) && {
    return std::move(*this).with({std::move(name), std::move(value)});
}

Error&& Error::with(ErrorInfo item) && {
    info.push_back(std::move(item));
    return std::move(*this);
}

std::string Error::describe() const {
    std::string text = line != 0 ? "line " + std::to_string(line) + ": " : "";
    return text + (path.empty() ? "" : path.text() + ": ") + message;
}

void raise(const Report& report, Error error) {
    if (!report) throw std::move(error);
    report(std::move(error));
}

}  // namespace backplane::base
