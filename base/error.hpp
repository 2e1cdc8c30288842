#pragma once

#include <cstdint>
#include <exception>
#include <functional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "base/named_path.hpp"

namespace backplane::base {

/// The error-tags of RFC 6241 appendix A.
enum class ErrorTag : std::uint8_t {
    InUse,
    InvalidValue,
    TooBig,
    MissingAttribute,
    BadAttribute,
    UnknownAttribute,
    MissingElement,
    BadElement,
    UnknownElement,
    UnknownNamespace,
    AccessDenied,
    LockDenied,
    ResourceDenied,
    RollbackFailed,
    DataExists,
    DataMissing,
    OperationNotSupported,
    OperationFailed,
    MalformedMessage,
};

[[nodiscard]] const char* nameOf(ErrorTag tag);
/// A name that is no tag gives OperationFailed.
[[nodiscard]] ErrorTag tagNamed(std::string_view name);

/// What went wrong, where code must tell it from other errors with the same tag. Models and cards
/// choose their own app-tags and messages, so no decision may rest on those.
enum class ErrorCause : std::uint8_t {
    Other,
    NotUnique,
    TooManyElements,
    MissingChoice,
    OffsetOutOfRange,
    CursorNotFound,
    NoSuchSubscription,
    Store,  ///< The data folder could not be read or written.
    OutOfMemory,
    NotActive,       ///< Only the active node of a pair does this.
    OutcomeUnknown,  ///< The pair may or may not keep the write.
    Unfinished,      ///< The request took effect, and the server will do the rest by itself.
};

/// One child of <error-info>. An empty namespace means NETCONF's own.
struct ErrorInfo {
    std::string name;
    std::string value;
    std::string ns{};
    bool isPath = false;
};

/// The one error type: the fields of RFC 6241 section 4.3, mapped once per protocol.
class Error : public std::exception {
public:
    Error(ErrorTag errorTag, std::string text);

    Error&& at(NamedPath place) &&;
    Error&& because(ErrorCause errorCause) &&;
    Error&& blame(std::string cardId) &&;
    Error&& app(std::string errorAppTag) &&;
    Error&& layer(std::string errorType) &&;
    Error&& with(std::string name, std::string value) &&;
    Error&& with(ErrorInfo item) &&;

    [[nodiscard]] const char* what() const noexcept override { return message.c_str(); }
    /// Line, path and message in one line, for logs and terminals.
    [[nodiscard]] std::string describe() const;

    ErrorTag tag;
    ErrorCause cause = ErrorCause::Other;
    std::string message;
    std::string type = "application";
    std::string appTag;
    NamedPath path;
    std::string card;  ///< The sub-agent that refused or failed, if one did.
    std::vector<ErrorInfo> info;
    unsigned line = 0;  ///< In the text being read, or 0.
};

/// Receives problems where a caller wants all of them. An empty one means: throw the first.
using Report = std::function<void(Error)>;

void raise(const Report& report, Error error);

}  // namespace backplane::base

namespace backplane {

using base::ErrorCause;
using base::ErrorTag;

}  // namespace backplane
