#include "base/error.hpp"

#include <utility>

namespace backplane::base {

Error::Error(std::string errorTag, std::string text)
    : tag(std::move(errorTag)), message(std::move(text)) {}

Error&& Error::at(std::string instancePath) && {
    path = std::move(instancePath);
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
    return text + (path.empty() ? "" : path + ": ") + message;
}

void raise(const Report& report, Error error) {
    if (!report) throw std::move(error);
    report(std::move(error));
}

}  // namespace backplane::base
