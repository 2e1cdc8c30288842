// Maps between error numbers on the bus and the tags of RFC 6241 appendix A.

#include <algorithm>
#include <array>

#include "ycontrol/wire/messages.hpp"

namespace backplane::ycontrol {
namespace {

struct Code {
    ErrorTag tag;
    std::uint32_t number;
};

constexpr std::uint32_t operationFailed = 274;
constexpr std::uint32_t otherNoInstanceNumber = 1009;
constexpr std::size_t longestMessage = 4096;

constexpr auto codes = std::to_array<Code>({
    {ErrorTag::OperationFailed, operationFailed},
    {ErrorTag::InUse, 257},
    {ErrorTag::InvalidValue, 258},
    {ErrorTag::TooBig, 259},
    {ErrorTag::AccessDenied, 267},
    {ErrorTag::LockDenied, 268},
    {ErrorTag::ResourceDenied, 269},
    {ErrorTag::RollbackFailed, 270},
    {ErrorTag::DataExists, 271},
    {ErrorTag::DataMissing, 272},
    {ErrorTag::OperationNotSupported, 273},
    {ErrorTag::MissingAttribute, operationFailed},
    {ErrorTag::BadAttribute, operationFailed},
    {ErrorTag::UnknownAttribute, operationFailed},
    {ErrorTag::MissingElement, operationFailed},
    {ErrorTag::BadElement, operationFailed},
    {ErrorTag::UnknownElement, operationFailed},
    {ErrorTag::UnknownNamespace, operationFailed},
});

}  // namespace

Failure toFailure(const base::Error& error, bool detailed) {
    const auto* code = std::ranges::find(codes, error.tag, &Code::tag);
    Failure failure{code != codes.end() ? code->number : operationFailed, "",
                    error.message.substr(0, longestMessage)};
    if (detailed)
        failure.ours = Failure::Details{nameOf(error.tag), error.appTag, error.path.text()};
    return failure;
}

base::Error toError(const Failure& failure) {
    const auto isNamed = [&](const Code& one) {
        return failure.ours && failure.ours->tag == nameOf(one.tag);
    };
    const auto* code = std::ranges::find_if(codes, isNamed);
    if (code == codes.end()) code = std::ranges::find(codes, failure.number, &Code::number);
    base::Error error(code != codes.end() ? code->tag : ErrorTag::OperationFailed,
                      !failure.message.empty() ? failure.message.substr(0, longestMessage)
                                               : "error number " + std::to_string(failure.number));
    if (failure.ours) {
        error.appTag = failure.ours->appTag;
        error.path = base::NamedPath::unparsed(failure.ours->path);
    }
    return error;
}

bool isNoInstance(const Failure& failure) {
    return failure.number == noInstanceNumber || failure.number == otherNoInstanceNumber;
}

}  // namespace backplane::ycontrol
