// Maps between error numbers on the bus and the tags of RFC 6241 appendix A.

#include <algorithm>
#include <array>

#include "ycontrol/wire/messages.hpp"

namespace backplane::ycontrol {
namespace {

struct Code {
    std::string_view tag;
    std::uint32_t number;
};

constexpr std::uint32_t operationFailed = 274;
constexpr std::uint32_t otherNoInstanceNumber = 1009;
constexpr std::size_t longestMessage = 4096;

constexpr auto codes = std::to_array<Code>({
    {"operation-failed", operationFailed},
    {"in-use", 257},
    {"invalid-value", 258},
    {"too-big", 259},
    {"access-denied", 267},
    {"lock-denied", 268},
    {"resource-denied", 269},
    {"rollback-failed", 270},
    {"data-exists", 271},
    {"data-missing", 272},
    {"operation-not-supported", 273},
    {"missing-attribute", operationFailed},
    {"bad-attribute", operationFailed},
    {"unknown-attribute", operationFailed},
    {"missing-element", operationFailed},
    {"bad-element", operationFailed},
    {"unknown-element", operationFailed},
    {"unknown-namespace", operationFailed},
});

}  // namespace

Failure toFailure(const base::Error& error, bool detailed) {
    const auto* code = std::ranges::find(codes, error.tag, &Code::tag);
    Failure failure{code != codes.end() ? code->number : operationFailed, "",
                    error.message.substr(0, longestMessage)};
    if (detailed) failure.ours = Failure::Details{error.tag, error.appTag, error.path};
    return failure;
}

base::Error toError(const Failure& failure) {
    const auto* code =
        failure.ours ? std::ranges::find(codes, failure.ours->tag, &Code::tag) : codes.end();
    if (code == codes.end()) code = std::ranges::find(codes, failure.number, &Code::number);
    base::Error error(std::string(code != codes.end() ? code->tag : "operation-failed"),
                      !failure.message.empty() ? failure.message.substr(0, longestMessage)
                                               : "error number " + std::to_string(failure.number));
    if (failure.ours)
        std::tie(error.appTag, error.path) = std::tie(failure.ours->appTag, failure.ours->path);
    return error;
}

bool isNoInstance(const Failure& failure) {
    return failure.number == noInstanceNumber || failure.number == otherNoInstanceNumber;
}

}  // namespace backplane::ycontrol
